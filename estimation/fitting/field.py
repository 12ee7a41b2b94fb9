"""A cell from logs of everyday use, by the third time scale's learner, and how good it is."""

import logging
from dataclasses import dataclass, replace

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.fitting.advice import USELESS_V
from cellgraph.estimation.fitting.ocv import WHOLE, deepest_share
from cellgraph.estimation.fitting.records import Record, records_of
from cellgraph.estimation.health.assessment import is_learnt
from cellgraph.estimation.learning.export import LearntCell, LogLearner
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.readings.tuning import FINEST_STEP_V

log = logging.getLogger(__name__)

LEAST_S = 2 * 86_400.0  # a shorter log is taken for a test
LEAST_SHARE = 0.5  # of the curve, that a discharge must span to stand in for the nameplate
HELD_OUT = 0.25  # of the samples, at the end
STRETCH_S = 6 * 3600.0  # over which a count with an unknown offset is still good
STARTS = np.linspace(0, 1, 201)


@dataclass(frozen=True)
class FieldFit:
    learnt: LearntCell
    generic: Cell  # that the learning began from: in the nameplate's size, until a better is known
    held_out_v: tuple[float, float] | None  # the open-loop RMSE of the learnt and the generic cell

    @property
    def generic_is_better(self) -> bool:
        """By more than a reading's step: at rest, any cell predicts well."""
        return (
            self.held_out_v is not None and self.held_out_v[1] < self.held_out_v[0] - FINEST_STEP_V
        )

    def best_cell(self) -> Cell:
        if not self.generic_is_better:
            return self.learnt.cell
        start = self.generic
        return replace(start, generic=start.chemistry_only and not start.data_sheet)


def typical_records(name: str, samples: Samples) -> list[Record]:
    """Of the string's median cell."""
    per_cell = ("voltage_v", "temperature_c", "bleed_a")
    medians = (np.ma.median(np.ma.masked_invalid(getattr(samples, n)), axis=1) for n in per_cell)
    typical = {n: m.filled(np.nan)[:, None] for n, m in zip(per_cell, medians, strict=True)}
    return records_of(name, replace(samples, **typical))


def is_everyday_use(records: list[Record], generic: Cell, pack: bool) -> bool:
    """Tests are of one cell and take it from end to end, or else they are short."""
    names = {record.name for record in records}
    spans_s = (np.ptp([r.time_s[[0, -1]] for r in records if r.name == name]) for name in names)
    return bool(sum(spans_s) > LEAST_S) and (pack or deepest_share(records, generic)[1] < WHOLE)


def guess_nameplate(records: list[Record], generic: Cell) -> float:
    span_ah, share = deepest_share(records, generic)
    if share < LEAST_SHARE:
        raise InputError(
            f"{records[0].name}: no discharge goes deep enough to tell the cell's size; "
            "give the nameplate with --capacity-ah"
        )
    log.warning(
        "the nameplate is guessed as %.3g Ah from the deepest discharge, and the capacity leans "
        "on that guess: give it with --capacity-ah",
        span_ah / share,
    )
    return span_ah / share


def fit_field(generic: Cell, logs: dict[str, Samples]) -> FieldFit:
    """`logs` are one pack's, by name and in the order of time."""
    counts = {samples.voltage_v.shape[1]: name for name, samples in logs.items()}
    if len(counts) > 1:
        found = " and ".join(f"{name} has {count}" for count, name in counts.items())
        raise InputError(f"the logs must be of one pack, but differ in their cells: {found}")
    learner = LogLearner(generic, *counts)
    early, late = _split(list(logs.values()))
    learner.add(early)
    so_far = learner.result()
    learner.add(late, follows=True)
    learnt = learner.result()
    if learnt is None:
        reason = "; ".join(learner.warnings()) or "there is too little use to learn a cell from"
        raise InputError(f"{next(iter(logs))}: {reason}")
    capacity_ah, std_ah = learnt.cell.capacity_ah, learnt.capacity_std_ah
    if is_learnt(capacity_ah, std_ah) or abs(capacity_ah - generic.capacity_ah) > SIGMAS * std_ah:
        generic = replace(generic.with_capacity(capacity_ah), rated_ah=generic.nameplate_ah)
    fit, stretches = FieldFit(learnt, generic, None), _stretches(late)
    if so_far and stretches:
        own_v, generic_v = (_open_loop_rmse_v(cell, stretches) for cell in (so_far.cell, generic))
        fit = FieldFit(learnt, generic, (own_v, generic_v))
    missed_v = _open_loop_rmse_v(fit.best_cell(), stretches or _stretches(list(logs.values())))
    if not missed_v < USELESS_V:
        raise InputError(
            f"{next(iter(logs))}: the best cell from '{generic.name}' misses the voltage by "
            f"{1e3 * missed_v:.0f} mV; check the chemistry, the nameplate and --series"
        )
    return fit


def _split(logs: list[Samples]) -> tuple[list[Samples], list[Samples]]:
    ends = np.cumsum([len(samples) for samples in logs])
    cut = int((1 - HELD_OUT) * ends[-1])
    k = int(np.searchsorted(ends, cut, side="right"))
    row = cut - ends[k] + len(logs[k])
    return [*logs[:k], logs[k][:row]], [logs[k][row:], *logs[k + 1 :]]


def _stretches(logs: list[Samples]) -> list[tuple[Record, slice]]:
    found = []
    for samples in logs:
        try:
            records = typical_records("", samples)
        except InputError:  # too short to hold one
            continue
        for record in records:
            edges_s = np.arange(record.time_s[0], record.time_s[-1] + STRETCH_S, STRETCH_S)
            edges = np.unique(np.searchsorted(record.time_s, edges_s))
            found += [(record, slice(*edges[k : k + 2])) for k in range(len(edges) - 1)]
    return found


def _open_loop_rmse_v(cell: Cell, stretches: list[tuple[Record, slice]]) -> float:
    """No SOC is known, so each stretch starts from the one that suits this cell best."""
    model, squares, count = cell.build("rc"), 0.0, 0
    for record, rows in stretches:
        inputs = record.dt_s[rows], record.current_a[rows], record.temperature_c[rows]
        error_v = Plant(model, STARTS).run(*inputs) - record.voltage_v[rows, None]
        squares, count = squares + float(np.min(np.sum(error_v**2, axis=0))), count + len(error_v)
    return float(np.sqrt(squares / count))
