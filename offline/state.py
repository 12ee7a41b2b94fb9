"""A run's state in a state folder: the very checkpoints that a launch reads and writes."""

import logging
import os
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any, NoReturn

from cellgraph.common.errors import InputError
from cellgraph.estimation.options import IDENTITY
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.offline.history import RunHistory
from cellgraph.offline.run import PackRun
from cellgraph.storage.checkpoint import Checkpoint, read_checkpoint
from cellgraph.storage.history.past import stored_past
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import history_path
from cellgraph.storage.state_dir import NodeFiles, Owner, last_sample, lock

log = logging.getLogger("cellgraph")


@contextmanager
def holding(folder: Path) -> Iterator[None]:
    """Nothing else writes the folder meanwhile."""
    descriptor = lock(folder)
    try:
        yield
    finally:
        os.close(descriptor)


@contextmanager
def continued(run: PackRun, folder: Path | None) -> Iterator[None]:
    """Go on from the folder and add to its history. The state is saved if all goes well."""
    if folder is None:
        yield
        return
    with holding(folder):
        resume(run, folder)
        with closing(RunHistory(run, folder)) as history:
            run.on_note = history.add
            yield
        save(run, folder)


def saved_pack(folder: Path) -> tuple[PackSetup | None, int]:
    """What the folder is of, if the release that wrote it noted that; and its number of cells."""
    if not (path := folder / "capacity.checkpoint").is_file():
        raise InputError(f"{folder} holds no saved state: there is no {path.name} in it")
    try:
        saved = read_checkpoint(path, {})
        setup = saved.state.get("setup")
        return setup and PackSetup.from_saved(setup), int(saved.owner["pack"][0])
    except (ValueError, LookupError, TypeError) as error:
        _refuse(path, str(error))


def _refuse(path: Path, reason: str) -> NoReturn:
    raise InputError(f"cannot go on from {path}: {reason}. Nothing is changed; name another folder")


def _files(run: PackRun, folder: Path, name: str) -> NodeFiles:
    setup, by_cell = run.setup, name == "soc"
    identity = [getattr(setup.options, key) for key in IDENTITY if name != "model"]
    pack = [run.cells, setup.parallel, 1, run.cells + 1]
    owner = Owner(f"{name.title()}Node", pack, setup.cell.fingerprint, identity, True, by_cell)
    return NodeFiles(folder, name, owner)


def resume(run: PackRun, folder: Path) -> None:
    """An empty folder leaves the run as it is. One of another pack is refused."""
    estimator, taken = run.estimator, list[dict[str, Any]]()

    def take_soc(saved: Checkpoint, held: range, wanted: list[int], edited: bool) -> None:
        estimator.soc.restore(estimator.soc.regrouped(saved.state, held, wanted))
        taken.append(saved.state)

    def take_capacity(saved: Checkpoint, held: range, wanted: list[int], edited: bool) -> None:
        estimator.capacity.restore(saved.state)

    def take_model(saved: Checkpoint, held: range, wanted: list[int], edited: bool) -> None:
        if estimator.learner:
            estimator.learner.restore(saved.state)
            if edited:
                estimator.learner.refit()

    for name, take in ("soc", take_soc), ("capacity", take_capacity), ("model", take_model):
        files = _files(run, folder, name)
        remarks = list(files.resume(take, lambda path, reason: None))
        for path, reason in files.refused.items():
            _refuse(path, reason)
        for remark in remarks:
            log.warning("%s", remark)
    if not taken:
        return
    whole = taken[0].get("run") if len(taken) == 1 else None
    run.restore(whole, last_sample(taken[-1]))
    if whole is None and history_path(folder).exists():
        with reading(history_path(folder)) as history:
            run.digest.past = stored_past(history, run.cells)
    if unused := run.setup.unused_guesses():
        log.warning("%s", unused)


def save(run: PackRun, folder: Path) -> None:
    estimator, ended = run.estimator, {"last_sample": run.last and list(run.last)}
    states = {
        "model": estimator.learner and estimator.learner.state() | ended,
        "capacity": estimator.capacity.state() | {"setup": run.setup.to_saved()},
        "soc": estimator.soc.state() | ended | {"run": run.state()},
    }
    for name, state in states.items():
        if state:
            _files(run, folder, name).write(state, time.time())
