"""Learning from Home Assistant's history, so that the first launch starts with an answer."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from rich.console import Console
from rich.progress import Progress

from cellgraph.cli.setup_steps.pack import PackPlan
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.nodes.sensors.gateways.home_assistant import HomeAssistantSettings
from cellgraph.nodes.sensors.gateways.home_assistant_history import DAY_S, Recorded, Recorder
from cellgraph.offline.run import PackRun
from cellgraph.offline.state import continued, holding
from cellgraph.runtime.node import Pack
from cellgraph.storage.history.schema import history_path
from cellgraph.storage.logs import Chunk


def holds_a_state(folder: Path) -> bool:
    return history_path(folder).exists() or any(folder.glob("*.checkpoint"))


def fetch(plan: PackPlan, days: float) -> Recorded:
    found, now_s = plan.candidate.found, time.time()
    told = {"device": found.arguments["device"], "cells": plan.cells, "series": plan.series or 1}
    gateway = plan.candidate.settings.model_dump(include={"url", "token_env"})
    thermometers = found.arguments.get("thermometers") or sorted(found.battery.thermometers)
    recorder = Recorder(HomeAssistantSettings(**gateway, **told), thermometers)
    with _progress() as progress:
        task = progress.add_task("Fetching", total=days)
        return recorder.fetch(now_s - days * DAY_S, now_s, lambda: progress.advance(task))


def learn(plan: PackPlan, pack: Pack, state_dir: Path, namespace: str) -> dict[str, str]:
    """Leave the state for the launch, whole or not at all. Gives the answer."""
    assert plan.recorded
    run = PackRun(PackSetup(pack.cell, Options(), pack.parallel, pack.series), pack.cells)
    with holding(state_dir), tempfile.TemporaryDirectory(dir=state_dir, prefix=".") as scratch:
        with continued(run, Path(scratch)):
            chunks = _tracked(plan.recorded, plan.current_sign == "discharging")
            for _ in run.through(chunks, f"the history of {plan.name}"):
                pass
        (state_dir / namespace).mkdir(exist_ok=True)
        for path in Path(scratch).glob("[!.]*"):
            path.replace(state_dir / namespace / path.name)
    return run.digest.answer()


def _tracked(recorded: Recorded, reverse_current: bool) -> Iterator[Chunk]:
    with _progress() as progress:
        total = sum(1 for _ in recorded.parts)
        yield from progress.track(recorded.chunks(reverse_current), total, description="Learning")


def _progress() -> Progress:
    console = Console(stderr=True)
    return Progress(console=console, transient=True, disable=not console.is_terminal)
