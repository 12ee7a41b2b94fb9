"""From logs, a curve or a state folder to a cell: the path that the command and Python share."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple

from cellgraph.common.errors import InputError, suggest
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.chemistry import generic_cells
from cellgraph.estimation.data_sheet import as_prior, cell_with_curve
from cellgraph.estimation.fitting.chemistry import generic_for
from cellgraph.estimation.fitting.field import (
    fit_field,
    guess_nameplate,
    is_everyday_use,
    typical_records,
)
from cellgraph.estimation.fitting.pipeline import Fit, fit_cell
from cellgraph.estimation.fitting.sweeps import with_right_sign
from cellgraph.estimation.models import model_class
from cellgraph.offline import fit_summary
from cellgraph.offline.fit_logs import Logs, as_records, as_samples
from cellgraph.offline.saved_cell import saved_cell
from cellgraph.storage.curves.bpx import read_bpx
from cellgraph.storage.curves.table import read_ocv_table
from cellgraph.storage.logs import LogOptions

log = logging.getLogger(__name__)

Progress = Callable[[str], None]
Reader = Callable[[Any], Logs]


@dataclass(frozen=True)
class Request:
    """The options of `cellgraph fit`. Logs are in any form that the caller's reader takes."""

    name: str
    reading: LogOptions
    ocv: list[Any]
    dynamic: list[Any]
    field: list[Any]
    ocv_table: Any = None
    bpx: Path | None = None
    state_dir: Path | None = None
    cell: Cell | None = None
    chemistry: str | None = None
    capacity_ah: float | None = None
    model: str = "rc"
    filter_states: int | None = None
    credit: str = ""

    def __post_init__(self) -> None:
        tests, table = self.ocv + self.dynamic, self.ocv_table is not None
        if sum(map(bool, (tests, self.field, table, self.bpx, self.state_dir))) != 1:
            raise InputError(
                "give the logs to fit with --dynamic, --ocv or both; or else one of --field, "
                "--ocv-table, --bpx and --state-dir"
            )
        if self.cell and not (self.field or self.state_dir):
            raise InputError(
                "--cell belongs to --field or --state-dir; for tests, give --chemistry"
            )
        if self.cell and self.chemistry:
            raise InputError("give --cell or --chemistry, not both")
        if self.chemistry and self.chemistry not in generic_cells():
            raise InputError(
                f"no generic cell is of the chemistry '{self.chemistry}'; "
                f"{suggest(self.chemistry, generic_cells())}. Any other needs lab tests or a curve"
            )
        if self.model != "rc" and not tests:
            raise InputError("only the model rc is made without lab tests; leave out --model")
        model_class(self.model)
        if self.filter_states and self.model != "esc":
            raise InputError("--filter-states belongs to --model esc")
        if table and not self.capacity_ah:
            raise InputError("a curve does not tell the cell's size; give --capacity-ah")


class Fitted(NamedTuple):
    cell: Cell
    summary: list[str]
    tests: Fit | None = None  # to draw


def fit(request: Request, read: Reader, progress: Progress = lambda stage: None) -> Fitted:
    if request.state_dir:
        learnt = saved_cell(request.state_dir, request.cell)
        found = Fitted(learnt.cell, fit_summary.learnt_summary(learnt))
    elif request.bpx or request.ocv_table is not None:
        found = _from_curve(request)
    else:
        progress(f"reading {len(request.ocv + request.dynamic + request.field)} log(s)")
        slow, logs = read(request.ocv), read(request.dynamic + request.field)
        may_be_use = not slow and request.model == "rc"
        in_use = _from_use(request, logs, progress) if may_be_use else None
        found = in_use or _from_tests(request, slow, logs, progress)
    credit = request.credit or found.cell.credit
    return found._replace(cell=replace(found.cell, name=request.name, credit=credit))


def _from_curve(request: Request) -> Fitted:
    if request.bpx:
        sheet = read_bpx(request.bpx)
        cell = cell_with_curve(sheet.ocv, sheet.capacity_ah, sheet.cut_off_v)
        cell = replace(cell, rated_ah=sheet.nameplate_ah, credit=sheet.credit)
        cell = cell.with_nameplate(request.capacity_ah or sheet.nameplate_ah)
    else:
        assert request.capacity_ah
        ocv = read_ocv_table(request.ocv_table, request.reading)
        cell = cell_with_curve(ocv, request.capacity_ah)
    if request.chemistry and generic_cells()[request.chemistry] != cell.chemistry.generic_cell:
        raise InputError(
            f"the curve has {cell.ocv_v(0.5):.2f} V at half charge, and is unlike "
            f"{request.chemistry}; check it, or leave out --chemistry"
        )
    return Fitted(cell, fit_summary.curve_summary(cell))


def _from_use(request: Request, logs: Logs, progress: Progress) -> Fitted | None:
    """None if the logs came as `dynamic` and look like tests."""
    samples = as_samples(logs)
    pack = request.reading.series > 1 or any(one.voltage_v.shape[1] > 1 for one in logs.values())
    records = [record for pair in samples.items() for record in typical_records(*pair)]
    start = request.cell or generic_for(records, request.chemistry)
    if not (request.field or (start and is_everyday_use(records, start, pack))):
        return None
    if start is None:
        raise InputError(
            f"{next(iter(logs))}: no generic cell has these voltages; give --chemistry, or with "
            "--cell a file of your own to start from"
        )
    records = with_right_sign(records)
    if request.capacity_ah or start.generic:
        start = start.with_nameplate(request.capacity_ah or guess_nameplate(records, start))
    progress(f"learning from {len(logs)} log(s) of everyday use")
    found = fit_field(as_prior(start), samples)
    for warning in found.learnt.warnings:
        log.warning("%s", warning)
    own = request.cell and not request.cell.generic
    rated_ah = start.nameplate_ah if own else request.capacity_ah
    return Fitted(replace(found.best_cell(), rated_ah=rated_ah), fit_summary.field_summary(found))


def _from_tests(request: Request, slow: Logs, dynamic: Logs, progress: Progress) -> Fitted:
    settings = {"esc": {"filters": request.filter_states}} if request.filter_states else {}
    models = list(dict.fromkeys([request.model, "rc", "arx"]))
    records = as_records(slow), as_records(dynamic)
    found = fit_cell(
        request.name, *records, models, progress, settings, request.chemistry, request.capacity_ah
    )
    cell = replace(found.best_cell(), rated_ah=request.capacity_ah)
    return Fitted(cell, fit_summary.lab_summary(found), found)
