"""The launch file that `setup` writes, with its comments."""

import sys
from collections.abc import Iterator
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from cellgraph.cli.setup_steps.pack import PackPlan
from cellgraph.nodes.sensors.gateways.bluetooth import NOT_FOR_SAFETY

HEADER = """\
# Written by `cellgraph setup`, and yours to edit. `cellgraph check` tries a change, and
# `cellgraph launch {launch} --show-args` lists every argument.
"""
ASKED = {"cells", "series", "current_sign", "cell", "cell_capacity_ah"}  # not the survey's to say
COMMENT_AT = 36


class Line(NamedTuple):
    name: str
    value: Any
    comment: str = ""
    active: bool = True  # else it is a suggestion, and commented out

    def text(self, indent: int) -> str:
        setting = f"{' ' * indent}{'' if self.active else '# '}{self.name}: {_as_yaml(self.value)}"
        return f"{setting:{COMMENT_AT}}  # {self.comment}" if self.comment else setting


def launch_file(plans: list[PackPlan], state_dir: Path) -> str:
    """One pack, or a bank of several. `state_dir` counts from the file's folder."""
    launch = plans[0].candidate.found.launch
    lines = [HEADER.format(launch=launch), "args:"]
    if len(plans) == 1:
        own = [*_pack(plans[0]), *_whole(plans, state_dir)]
        return "\n".join([*lines, *(line.text(2) for line in own), f"include: [{launch}]", ""])
    lines += [*(line.text(2) for line in _whole(plans, state_dir)), "include:"]
    for plan in plans:
        lines += [f"  - file: {plan.candidate.found.launch}"]
        lines += [f"    namespace: {_as_yaml(plan.name)}", "    args:"]
        lines += [line.text(6) for line in _pack(plan)]
    lines += ["  - file: bank", "    args:"]
    packs = Line("packs", [plan.name for plan in plans], "in parallel, as one battery")
    return "\n".join([*lines, packs.text(6), ""])


def _pack(plan: PackPlan) -> Iterator[Line]:
    found = plan.candidate.found
    login = " and ".join(plan.candidate.secrets)
    remark = login and f"its login is read from {login}"
    for name, value in found.arguments.items():
        if name not in ASKED:
            is_file = name == "ca_file" or (name == "source" and Path(value).suffix)
            yield Line(name, str(Path(value).absolute()) if is_file else value, remark)
            remark = ""
    if plan.cells:
        yield Line("cells", plan.cells, "in series")
    else:
        yield Line("series", plan.series, "cells, of which only the sum is read")
    basis = plan.sign_basis or "UNCHECKED, so try it under a load"
    yield Line("current_sign", plan.current_sign, f"what a positive current is; {basis}")
    yield Line("cell", f"generic_{plan.chemistry}", "the chemistry, or a file from `cellgraph fit`")
    yield Line("cell_capacity_ah", plan.cell_capacity_ah, "the nameplate of one cell")
    yield Line("parallel", plan.parallel, "cells at each position")
    for name in "max_charge_a", "max_discharge_a":
        amps = getattr(plan, name)
        comment = "of one cell, by its data sheet" + "; a guess until then" * (not amps)
        yield Line(name, amps or "AMPS", comment, active=bool(amps))
    yield Line("cells_per_process", plan.cells or 1, "all in one, which saves memory")


def _whole(plans: list[PackPlan], state_dir: Path) -> Iterator[Line]:
    yield Line("state_dir", str(state_dir), "what is learnt, and the history")
    has_page = bool(find_spec("plotly") and find_spec("aiohttp"))
    page = "at http://127.0.0.1:9880/" if has_page else "needs the extra of that name"
    yield Line("dashboard", True, page, active=has_page)
    yield Line("mqtt", "HOST", "a broker, for entities in Home Assistant", active=False)
    on_air = any(plan.candidate.found.launch == "bluetooth" for plan in plans)
    caution = NOT_FOR_SAFETY if on_air else "steers an inverter: read docs/inverters.md first"
    yield Line("victron", "HOST", caution, active=False)
    yield Line("ride_through_s", 1200, "so that an outage does not stop it at once", active=False)


def _as_yaml(value: Any) -> str:
    """On one line, and with no `$` left that the launcher would fill in."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    plain = not isinstance(value, str) or value.isprintable()
    listed = yaml.safe_dump(
        [value],
        default_flow_style=True,
        default_style=None if plain else '"',
        allow_unicode=plain,
        width=sys.maxsize,
    )
    return listed.strip()[1:-1].replace("$", "$$")
