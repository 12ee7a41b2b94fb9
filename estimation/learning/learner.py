"""The third time scale: samples in, and now and then a better model of the pack out."""

import logging
import math
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache
from typing import Any

import numpy as np
from threadpoolctl import ThreadpoolController

from cellgraph.common.errors import InputError
from cellgraph.common.samples import CELL_REPLACED, PACK_FULL, PACK_TESTED, Alert, Array, Samples
from cellgraph.estimation.capacity.choice import cell_mark, check_same_cell, learns
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.findings import Findings
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.causes import Causes
from cellgraph.estimation.learning.discharges import Discharges
from cellgraph.estimation.learning.fit import Fit, first_solution, fit
from cellgraph.estimation.learning.past_curves import PastCurves
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Comparison, Observation, Registration
from cellgraph.estimation.learning.result import Smoothed, doubted, pack_model, smoothed
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.saved import STATE_VERSION, Kept, copied, from_version_1
from cellgraph.estimation.learning.sensor_health import SensorHealth, day_in_words
from cellgraph.estimation.learning.size import Age, Size, observed
from cellgraph.estimation.learning.smoother import Break, Expectation, Smoother, Solution
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_model import CurrentSensor, PackModel
from cellgraph.estimation.readings.pack_screen import PackScreen
from cellgraph.estimation.readings.screen import Screen

log = logging.getLogger(__name__)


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
        """The rows keep the capacity that they began with as their unit of charge."""
        cell, cells = self._cell, self._cells
        cell = cell if unit_ah == cell.capacity_ah else cell.with_capacity(unit_ah)
        self.prior, self._nameplate = Prior(cell), self._guess_ah / unit_ah
        self.pack_screen, self._screen = PackScreen(self._cell, cells), Screen(cell, cells, True)
        self.history = Rows(cells, self.prior.history_settings())
        self.solution: Solution | None = None
        self._learnt: PackModel | None = None
        self._size, self._sensor = Size(self._nameplate), SensorHealth()
        self._discharges, self._past = Discharges(cell), PastCurves(self.prior)
        self._causes = Causes()
        unknown = np.array([[0.0], [tuning.CELL_CAPACITY_STD]]).repeat(cells, axis=1)
        self._kept = Kept(unknown, unknown.copy())

    def add(self, samples: Samples, unix_s: float = math.nan) -> Samples:
        """`unix_s` is the last sample's date. Gives the samples as `PackScreen` leaves them."""
        kept, history, (fresh, samples) = self._kept, self.history, self.pack_screen.both(samples)
        mended, kept.unix_s = self._screen(samples), float(unix_s)
        if self._discharges.add(mended, unix_s) and self.prior.guessed:
            self._expect_discharge()
        if rows := history.add(mended, self._sensor.gain * samples.current_a, fresh.voltage_v):
            kept.new_rows += rows
            rest_v, (low_v, high_v) = history.rest_v(-rows), kept.fitted_v
            beyond_v = np.maximum(low_v - rest_v, rest_v - high_v)
            kept.new_ground |= bool((beyond_v > tuning.NEW_GROUND_V).any())
            self._watch_sensors(self.solution)
        if self.on_count:
            self.on_count(history.trace)
        return fresh

    def _watch_sensors(self, solution: Solution | None) -> None:
        sensor, unix_s = self._sensor, self._kept.unix_s
        self._causes.of_readings(self.pack_screen, day_in_words(self.history, -1, unix_s))
        if solution and sensor.watch_steps(self.prior, self.history, solution, unix_s):
            self._screen.use(CurrentSensor(gain=sensor.gain))
            self._rewrite(solution)
            self._kept.fit_now = True

    def _expect_discharge(self) -> None:
        if deepest := self._discharges.deepest:
            self.history.close_row()
            self._expect(deepest.ah)

    def has_measurement(self) -> bool:
        """At the end of a log: whether a test, or a discharge to empty, has only just come."""
        if self._discharges.has_reached_empty and self.prior.guessed:
            self._expect_discharge()
        since_h = self.history.now[column.HOURS] - self._kept.measured_hours
        return bool(3600 * since_h < tuning.ROW_S)

    def _expect(self, capacity_ah: float) -> None:
        """A capacity has been measured. No iteration would reach one far from the fit's."""
        size, self._kept.fit_now = capacity_ah / self.prior.cell.capacity_ah, True
        self._kept.measured_hours = float(self.history.now[column.HOURS])
        if abs(math.log(size / self._size.value)) > math.log(tuning.FAR_SIZE):
            self._size.value, self.solution = size, None

    def fit_if_due(self) -> PackModel | None:
        kept, history = self._kept, self.history
        first_s = tuning.FIRST_FIT_S if self.prior.guessed else tuning.FIRST_FITTED_S
        due = kept.new_rows >= max(tuning.LEAST_NEW_ROWS, tuning.FIT_SHARE * len(history.pack))
        due |= kept.new_ground and kept.new_rows >= tuning.LEAST_NEW_ROWS // 2
        waiting = self._size.test_is_new and kept.new_rows
        if not (
            kept.fit_now or waiting or (due and 3600 * history.now[column.COUNTED_HOURS] > first_s)
        ):
            return None
        told = self.solution or self.prior.guessed or self._size.test_is_new
        if told or not self._spans_the_curve():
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
        """Learn from the rows as they are now. None if they hold too little."""
        kept, history = self._kept, self.history
        kept.rows_since += kept.new_rows
        kept.new_rows, kept.fit_now, kept.new_ground = 0, False, False
        dropped = history.trim()
        if self.solution:
            self.solution.states = self.solution.states[dropped:]
        read = np.isfinite(history.cells[column.VOLTAGE]).any(axis=1)
        if read.sum() < tuning.LEAST_NEW_ROWS // 2:
            self.solution = None
            return None
        try:
            with np.errstate(over="raise", divide="raise"), _threads().limit(limits=1):
                self._learnt = self._fit()
        except (ArithmeticError, ValueError) as error:  # numpy's LinAlgError is one
            log.info("the fit failed, and starts afresh next time: %s", error)
            self.solution = None
            self._causes.failed()
            self._learnt = self._learnt and doubted(self._learnt.undated(), 1.0)
        return self._learnt

    def _fit(self) -> PackModel:
        kept, history, prior, size = self._kept, self.history, self.prior, self._size
        smoother, found = self._solve()
        solution = smoother.solution
        for cell in found.changed:
            kept.next_expected[:, cell] = kept.expected[:, cell]
            self._forget_string()
        if kept.rows_since >= history.most:  # no row of the last such result is left
            kept.expected, kept.rows_since = kept.next_expected, 0
            std = np.hypot(found.capacity_std, tuning.CELL_CAPACITY_WALK)
            kept.next_expected = np.array([solution.own[:, unknowns.CAPACITY], std])
        soc = smoother.soc(np.arange(self._cells))

        self._rewrite(solution)
        place = self._register(solution, found)
        history.settings[column.RESISTANCES :] = prior.resistances(solution.shared)
        history.drift = solution.shared[unknowns.DRIFT].copy()
        kept.fitted_v = np.nanpercentile(history.rest_v(), [0, 100]).tolist()
        self._screen.use(CurrentSensor(gain=self._sensor.gain, dropout_share=history.dropout_share))
        self._causes.of_fit(smoother, found, place, self._sensor, size.value / self._nameplate)
        date = self._screen.totals
        learnt = pack_model(prior, history, solution, found, place, self._sensor, date)
        if self._causes.mismatch >= 1:
            learnt = doubted(learnt, self._causes.mismatch)
            size.doubt()
        else:
            self._discharges.use(learnt.sensor)
            self._past.add(history, solution, found.curve, place)
        if self.on_fit:
            self.on_fit(smoothed(history, place.soc(soc), learnt))
        return learnt.changed(nameplate_ah=self._cell.nameplate_ah)

    def _solve(self) -> tuple[Smoother, Fit]:
        """A change in the sensor, or a size far from the expected one, takes a second fit."""
        kept, history, prior, size = self._kept, self.history, self.prior, self._size
        afresh = poor_start = self.solution is None or not len(self.solution.states)
        if self.solution is None or afresh:
            self.solution = first_solution(prior, history, size.value)
        solution, prior.lost = self.solution, abs(1 - size.value / self._nameplate)
        while True:
            stretch, band = self._sensor.stretch, history.dead_band
            capacity, capacity_std = kept.expected
            expected = Expectation(np.log(size.value), capacity, capacity_std, band, stretch)
            smoother = Smoother(prior, history, solution, expected)
            found = fit(smoother, poor_start, kept.full_hours)
            if not isinstance(found, Break):
                return smoother, found
            self._sensor.begin(history, solution, found, kept.unix_s)
            self._rewrite(solution)
            poor_start = True

    def _rewrite(self, solution: Solution) -> None:
        factor = self._sensor.rewrite(self.history, solution)
        self._size.scale(factor)
        self._past.scale(factor)
        if abs(math.log(factor)) > tuning.GAIN_STD:
            self._discharges.forget()

    def _register(self, solution: Solution, found: Fit) -> Registration:
        size, unit_ah = self._size, self.prior.cell.capacity_ah
        age = Age(*self.history.now[[column.HOURS, column.THROUGHPUT]].tolist())
        typical = float(np.exp(np.median(solution.own[:, unknowns.CAPACITY])))
        axis = float(np.exp(solution.shared[unknowns.SIZE])) * typical
        usable_ah = max(found.usable / typical, 0.1) * unit_ah
        comparison = Comparison(self.prior, found.curve, self._nameplate / axis)
        if size.test_is_new:  # where the count surely says otherwise, its gain is off
            tested, std = size.tested_ah / usable_ah, tuning.TESTED_STD + tuning.GAIN_STD
            seen = observed(self._discharges.deepest, axis * usable_ah, self.prior.guessed)
            counted = (
                comparison.register(
                    [*seen, Observation(tested / axis, std, doubt=tuning.WRONG_GAIN)]
                ).size
                * axis
            )
            self._sensor.calibrate(self.history, solution, factor := tested / counted)
            self._discharges.scale(factor)
            self._past.scale(factor)
            size.keep(tested, tuning.TESTED_STD, age)
            size.value, size.test_is_new = tested, False
            return comparison.register(known=Observation(counted / axis, tuning.TESTED_STD))
        seen = observed(self._discharges.deepest, axis * usable_ah, self.prior.guessed)
        place = size.register(comparison, seen, axis, age)
        widened = place.covariance + np.diag([0.0, (found.gain_std * place.size) ** 2])
        return replace(
            place, covariance=widened, size_std=math.hypot(place.size_std, found.gain_std)
        )

    def findings(self) -> Findings:
        rate, std = self._past.fade(self.history)
        return Findings(
            deepest=self._discharges.deepest,
            tested_ah=math.nan if self._size.test_is_new else self._size.tested_ah,
            fade_per_year=rate,
            fade_per_year_std=std,
        )

    def alerts(self) -> list[Alert]:
        """What began or ended since the last call."""
        return self._causes.alerts()

    def standing(self) -> list[Alert]:
        return self._causes.standing()

    def obey(self, action: str, cell: int, capacity_ah: float = math.nan) -> None:
        """An operator's command. `cell` counts from 1."""
        if action in (PACK_FULL, CELL_REPLACED, PACK_TESTED):
            self.history.close_row()
        if action == PACK_FULL:
            self._kept.full_hours, self._kept.fit_now = float(self.history.now[column.HOURS]), True
        elif action == CELL_REPLACED:
            self._forget(cell - 1)
        elif action == PACK_TESTED:
            self._size.tested_ah, self._size.test_is_new = capacity_ah, True
            self._expect(capacity_ah)

    def _forget(self, index: int) -> None:
        kept = self._kept
        self.history.cells[: column.BLED, :, index] = np.nan
        new = np.log(self._nameplate / self._size.value), tuning.NEW_CELL_STD
        kept.expected[:, index] = kept.next_expected[:, index] = new
        self.pack_screen.forget(index)
        self._forget_string()
        if self.solution:
            self.solution.own[index] = 0.0
            self.solution.own[index, unknowns.CAPACITY] = new[0]

    def _forget_string(self) -> None:
        """With another cell in it, the string gives another charge."""
        self._discharges.forget()
        self._past = PastCurves(self.prior)

    def state(self) -> dict[str, Any]:
        return {
            "version": STATE_VERSION,
            "cell": cell_mark(self._cell),
            "unit_ah": self.prior.cell.capacity_ah,
            "kept": asdict(self._kept),
            "size": asdict(self._size),
            "sensor": self._sensor.state(),
            "solution": self.solution and asdict(self.solution),
            "learnt": self._learnt and self._learnt.to_text(),
            "findings": self.findings().to_text(),  # for a reader of the checkpoint
            **{name: part.state() for name, part in self._parts().items()},
        }

    def _parts(self) -> dict[str, Any]:
        return {
            "pack_screen": self.pack_screen,
            "screen": self._screen,
            "history": self.history,
            "discharges": self._discharges,
            "past": self._past,
            "causes": self._causes,
        }

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        """Go on exactly, or, with `off_s`, in a new launch after that long switched off."""
        if state.get("version") not in range(1, STATE_VERSION + 1):
            raise InputError("the saved history is of another version")
        check_same_cell(state["cell"], self._cell)
        state = from_version_1(state) if state["version"] == 1 else state
        self._build(float(state["unit_ah"]))
        for name, part in self._parts().items():
            part.restore(state.get(name), off_s)
        self._kept, self._size = Kept(**copied(state["kept"])), Size(**state["size"])
        self._sensor = SensorHealth.restored(state.get("sensor", {}))
        self.solution = state["solution"] and Solution(**copied(state["solution"]))
        self._learnt = PackModel.from_text(state["learnt"]) if state.get("learnt") else None

    def refit(self) -> None:
        """The cell file has been edited: fit the rows again at once."""
        self._kept.fit_now = True


@cache
def _threads() -> ThreadpoolController:
    """The matrices are small, so more BLAS threads only wait for each other."""
    return ThreadpoolController().select(user_api="blas")
