"""The third time scale: samples in, and now and then a better model of the pack out."""

import logging
import math
from collections.abc import Callable
from functools import cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np
from threadpoolctl import ThreadpoolController

from cellgraph.common.errors import InputError
from cellgraph.common.samples import CELL_REPLACED, PACK_FULL, Alert, Array, Samples
from cellgraph.estimation.capacity.choice import cell_mark, check_same_cell, learns
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tables, tuning, unknowns
from cellgraph.estimation.learning.causes import Causes
from cellgraph.estimation.learning.fit import Fit, first_solution, fit
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Comparison, Registration
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.smoother import Expectation, Smoother, Solution
from cellgraph.estimation.models.base import UNKNOWN_STD
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_model import Cells, CurrentSensor, PackModel
from cellgraph.estimation.readings.screen import Screen
from cellgraph.estimation.tuning import SETTLED_THROUGHPUT

log = logging.getLogger(__name__)

STATE_VERSION = 1


class Smoothed(NamedTuple):
    """What a fit says of each of its rows. All but the first two are (rows, cells)."""

    clock: Array  # the variance that the count has gathered
    counted: Array
    soc: Array
    size: Array  # the capacity, in the count's unit
    capacity_ah: Array
    capacity_std_ah: Array


class Learner:
    """The same samples in the same calls give the same models, whatever the machine's load."""

    def __init__(self, cell: Cell, cells: int, guess_ah: float | None = None) -> None:
        self._cell, self._cells, self._guess_ah = cell, cells, guess_ah or cell.capacity_ah
        self.on_count: Callable[[Array], None] | None = None  # is given each `Rows.trace`
        self.on_fit: Callable[[Smoothed], None] | None = None
        self._build(cell.capacity_ah)

    @classmethod
    def chosen(cls, cell: Cell, cells: int, options: Options) -> "Learner | None":
        """None where the options leave the third time scale out."""
        cell = cell.sized_for(options.capacity_ah)
        return cls(cell, cells, options.capacity_ah) if learns(cell, options) else None

    def _build(self, unit_ah: float) -> None:
        """A history keeps the capacity that it began with as its unit of charge."""
        cell = (
            self._cell if unit_ah == self._cell.capacity_ah else self._cell.with_capacity(unit_ah)
        )
        self.prior, self._nameplate = Prior(cell), self._guess_ah / unit_ah
        self._screen = Screen(cell, self._cells, mends=True)
        self.history = Rows(self._cells, self.prior.history_settings())
        self.solution: Solution | None = None
        self._causes = Causes()
        unknown = np.array([[0.0], [tuning.CELL_CAPACITY_STD]]).repeat(self._cells, axis=1)
        self.kept = SimpleNamespace(
            new_rows=0,
            fit_now=False,
            # The range of voltages at rest in the last fit, and whether the pack has left it.
            fitted_v=[-np.inf, np.inf],
            new_ground=False,
            full_hours=np.nan,
            size=self._nameplate,
            # The surest size so far, its std, and the hours and the throughput at that time.
            best=np.array([np.nan, np.inf, 0.0, 0.0]),
            # Each cell's own capacity and its std: from before this history, and for the next.
            expected=unknown,
            next_expected=unknown.copy(),
            rows_since=0,
        )

    def add(self, samples: Samples, unix_s: float = math.nan) -> None:
        kept = self.kept
        if rows := self.history.add(self._screen(samples), samples.current_a):
            kept.new_rows += rows
            rest_v, (low_v, high_v) = self.history.rest_v(-rows), kept.fitted_v
            beyond = (rest_v < low_v - tuning.NEW_GROUND_V) | (
                rest_v > high_v + tuning.NEW_GROUND_V
            )
            kept.new_ground |= bool(beyond.any())
        if self.on_count:
            self.on_count(self.history.trace)

    def fit_if_due(self) -> PackModel | None:
        kept, history = self.kept, self.history
        first_s = tuning.FIRST_FIT_S if self.prior.guessed else tuning.FIRST_FITTED_S
        due = kept.new_rows >= max(tuning.LEAST_NEW_ROWS, tuning.FIT_SHARE * len(history.pack))
        due |= kept.new_ground and kept.new_rows >= tuning.LEAST_NEW_ROWS // 2
        if (due or kept.fit_now) and 3600 * history.now[column.COUNTED_HOURS] > first_s:
            if self.solution or self.prior.guessed or not self._spans_the_curve():
                return self.fit()
            kept.new_rows, kept.fit_now = 0, False
            history.trim()
        return None

    def _spans_the_curve(self) -> bool:
        """From empty to full, the second scale measures a fitted cell and follows it closely."""
        rest_v = self.history.rest_v()
        low_v, high_v = self.prior.cell.ocv_v([tuning.WHOLE_RANGE, 1 - tuning.WHOLE_RANGE])
        return bool((rest_v < low_v).any() and (rest_v > high_v).any())

    def fit(self) -> PackModel | None:
        """Learn from the history as it is now. None if that holds too little."""
        kept, history = self.kept, self.history
        kept.rows_since += kept.new_rows
        kept.new_rows, kept.fit_now, kept.new_ground = 0, False, False
        dropped = history.trim()
        if self.solution:
            self.solution.states = self.solution.states[dropped:]
        if (
            np.isfinite(history.cells[column.VOLTAGE]).any(axis=1).sum()
            < tuning.LEAST_NEW_ROWS // 2
        ):
            self.solution = None
            return None
        try:
            with np.errstate(over="raise", divide="raise"), _threads().limit(limits=1):
                return self._fit()
        except (ArithmeticError, ValueError) as error:  # numpy's LinAlgError is one
            log.info("the fit failed, and starts afresh next time: %s", error)
            self.solution = None
            self._causes.failed()
            return None

    def _fit(self) -> PackModel:
        kept, history, prior = self.kept, self.history, self.prior
        afresh = self.solution is None or not len(self.solution.states)
        if self.solution is None or afresh:
            self.solution = first_solution(prior, history, kept.size)
        solution, prior.lost = self.solution, abs(1 - kept.size / self._nameplate)
        capacity, capacity_std = kept.expected
        expected = Expectation(np.log(kept.size), capacity, capacity_std, history.dead_band)
        smoother = Smoother(prior, history, solution, expected)
        found = fit(smoother, afresh, kept.full_hours)
        for cell in found.changed:
            kept.next_expected[:, cell] = kept.expected[:, cell]
        if kept.rows_since >= history.most:  # no row of the last such result is left
            kept.expected, kept.rows_since = kept.next_expected, 0
            std = np.hypot(found.capacity_std, tuning.CELL_CAPACITY_WALK)
            kept.next_expected = np.array([solution.own[:, unknowns.CAPACITY], std])

        place = self._register(found, float(np.exp(solution.shared[unknowns.SIZE])))
        history.settings[column.RESISTANCES :] = prior.resistances(solution.shared)
        kept.fitted_v = np.nanpercentile(history.rest_v(), [0, 100]).tolist()
        self._screen.use(CurrentSensor(dropout_share=history.dropout_share))
        self._causes.update(smoother, found, place, kept.size / self._nameplate)
        learnt = self._result(solution, found, place)
        if self._causes.mismatch >= 1:  # the covariance of a wrong model means nothing
            least = min(tuning.MISMATCH_STD * self._causes.mismatch, UNKNOWN_STD)
            soc_std, kept.best[1] = np.maximum(learnt.soc_std, least), np.inf
            learnt = learnt.changed(
                soc_std=soc_std, capacity_std=max(learnt.capacity_std, 2 * least)
            )
        if self.on_fit:
            self.on_fit(self._smoothed(place.soc(smoother.soc(np.arange(self._cells))), learnt))
        return learnt

    def _smoothed(self, soc: Array, learnt: PackModel) -> Smoothed:
        rows, capacity_ah = self.history.pack, learnt.cells.capacity_ah
        std_ah = capacity_ah * np.hypot(learnt.capacity_std, learnt.cells.capacity_std)
        each = capacity_ah / self.prior.cell.capacity_ah, capacity_ah, std_ah
        clock = rows[:, column.COUNT_VARIANCE] + rows[:, column.GAP_VARIANCE]
        by_row = (np.broadcast_to(values, soc.shape) for values in each)
        return Smoothed(clock, rows[:, column.COUNT].copy(), soc, *by_row)

    def _register(self, found: Fit, axis: float) -> Registration:
        """Keep an earlier capacity while it is surer: the deep discharge may have left the history.

        The two are not combined, because both rest on the same error of the cell file's curve.
        """
        kept, now = self.kept, self.history.now
        comparison = Comparison(self.prior, found.curve, self._nameplate / axis)
        place, (size, std, hours, throughput) = comparison.register(), kept.best
        per_year, per_throughput = tuning.FADE_STD
        std += per_year * (now[column.HOURS] - hours) / 8766
        std += per_throughput * (now[column.THROUGHPUT] - throughput)
        agrees = abs(place.size * axis / size - 1) < 3 * place.size_std
        if not (agrees and std < place.size_std):
            kept.best = np.array(
                [place.size * axis, place.size_std, *now[[column.HOURS, column.THROUGHPUT]]]
            )
        elif std < tuning.SURER * place.size_std:
            place = comparison.register((size / axis, std))
        kept.size = float(place.size * axis)
        return place

    def _result(self, solution: Solution, found: Fit, place: Registration) -> PackModel:
        prior, history, own = self.prior, self.history, solution.own
        unit_ah, drift = prior.cell.capacity_ah, solution.shared[unknowns.DRIFT]
        size = self.kept.size * np.exp(own[:, unknowns.CAPACITY])
        since = history.since_last_row()
        moved = since[column.COUNT] + since[column.DRIFTS : column.DRIFTS + len(drift)] @ drift
        cells = Cells(
            soc=place.soc(found.z) + moved / size,
            soc_std=np.hypot(found.z_std, tuning.SOC_ERROR),
            capacity_ah=size * unit_ah,
            capacity_std=found.capacity_std,
            curve_shift=own[:, unknowns.SHIFT],
            reading_v=own[:, unknowns.READING],
            resistance_scale=np.exp(own[:, unknowns.RESISTANCE]),
            wiring_ohm=own[:, unknowns.WIRING] / unit_ah,
            deviation_v=own[:, unknowns.DEVIATION],
        )
        total, seen_c = history.pack[-1] - history.pack[0], history.pack[:, column.TEMPERATURE]
        zero_hours = 24 * total[column.ZERO_HOURS] / max(total[column.COUNTED_HOURS], 1.0)
        sensor = CurrentSensor(
            offset_a=-drift[0] * unit_ah,
            offset_std_a=found.offset_std * unit_ah,
            dropout_share=history.dropout_share,
            band_a=drift[1] * unit_ah,
            edge_a=drift[2] * unit_ah,
            count_variance=(tuning.BAND_WALK * history.dead_band) ** 2 * zero_hours,
        )
        file_std = prior.parameters.capacity_std()
        return PackModel(
            chemistry=self._cell.name,
            nameplate_ah=self._cell.nameplate_ah,
            ocv=tables.ocv_table(prior, found.curve, place),
            circuit=tables.rc_tables(prior, solution, found.curve, place, seen_c),
            cells=cells,
            sensor=sensor,
            soc_std=tables.soc_std(prior, found.curve, place),
            capacity_std=math.hypot(place.size_std, tuning.GAIN_STD, file_std),
            settled=bool(history.now[column.THROUGHPUT] > SETTLED_THROUGHPUT),
            date=self._screen.totals,
        )

    def alerts(self) -> list[Alert]:
        """What began or ended since the last call."""
        return self._causes.alerts()

    def standing(self) -> list[Alert]:
        return self._causes.standing()

    def obey(self, action: str, cell: int, capacity_ah: float = math.nan) -> None:
        """An operator's command. `cell` counts from 1."""
        if action == PACK_FULL:
            self.history.close_row()
            self.kept.full_hours, self.kept.fit_now = float(self.history.now[column.HOURS]), True
        elif action == CELL_REPLACED:
            self.history.close_row()
            self._forget(cell - 1)

    def _forget(self, index: int) -> None:
        kept = self.kept
        self.history.cells[: column.BLED, :, index] = np.nan
        new = np.log(self._nameplate / kept.size), tuning.NEW_CELL_STD
        kept.expected[:, index] = kept.next_expected[:, index] = new
        if self.solution:
            self.solution.own[index] = 0.0
            self.solution.own[index, unknowns.CAPACITY] = new[0]

    def state(self) -> dict[str, Any]:
        return {
            "version": STATE_VERSION,
            "cell": cell_mark(self._cell),
            "unit_ah": self.prior.cell.capacity_ah,
            "kept": vars(self.kept),
            "screen": self._screen.state(),
            "history": self.history.state(),
            "solution": self.solution and vars(self.solution),
            "causes": self._causes.state(),
        }

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        """Go on exactly, or, with `off_s`, in a new launch after that long switched off."""
        if state.get("version") != STATE_VERSION:
            raise InputError("the saved history is of another version")
        check_same_cell(state["cell"], self._cell)
        self._build(float(state["unit_ah"]))
        self.history.restore(state["history"], off_s)
        self._screen.restore(state["screen"], off_s)
        self._causes.restore(state["causes"], off_s)
        self.kept = SimpleNamespace(**_copied(state["kept"]))
        self.solution = state["solution"] and Solution(**_copied(state["solution"]))

    def refit(self) -> None:
        """The cell file has been edited: fit the history again at once."""
        self.kept.fit_now = True


@cache
def _threads() -> ThreadpoolController:
    """The matrices are small, so more BLAS threads only wait for each other."""
    return ThreadpoolController().select(user_api="blas")


def _copied(values: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(v) if isinstance(v, np.ndarray) else v for key, v in values.items()}
