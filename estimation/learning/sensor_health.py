"""What the third time scale believes of the current sensor, and how the rows are kept in step."""

import math
from dataclasses import asdict, dataclass, replace
from typing import Any

import numpy as np

from cellgraph.common.dates import in_words
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.prior import Prior, path_factors
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.smoother import Break, Solution
from cellgraph.estimation.learning.stretches import Stretch, response_break
from cellgraph.estimation.models.rc.parameters import SERIES
from cellgraph.estimation.readings.tuning import MIDDLE_SOC


@dataclass
class SensorHealth:
    gain: float = 1.0  # by which every reading is multiplied before it enters the rows
    flipped_when: str = ""
    stretch: Stretch | None = None  # while the rows reach back before it

    def watch_steps(self, prior: Prior, rows: Rows, solution: Solution, unix_s: float) -> bool:
        """Begin a stretch if the cells' answer to steps in the current has changed."""
        temperature_c = rows.pack[:, column.TEMPERATURE]
        colder = (1 / (temperature_c + 273.15) - 1 / 298.15)[:, None]
        ohm = prior.at(slice(SERIES, None), np.full(len(colder), 0.5), temperature_c)
        ohm *= path_factors(solution.shared, colder)
        # On a knee the charge moves the voltage, and at the top the charger holds it.
        low_v, high_v, held_v = prior.cell.ocv_v([*MIDDLE_SOC, tuning.FULL_SOC])
        rest_v, highest_v = rows.rest_v(), np.fmax.reduce(rows.cells[column.VOLTAGE], axis=1)
        usable = (low_v < rest_v) & (rest_v < high_v) & (highest_v < held_v)
        found = response_break(rows, ohm, usable)
        if not found:
            return False
        first, factor = found
        if factor < 0 and abs(math.log(-factor)) < 2 * math.log(tuning.LEAST_GAIN_CHANGE):
            rows.close_row()
            rows.mend(slice(first, None), gain=-1.0)
            stretch = self.begin(rows, solution, Break(first, math.inf), unix_s)
            self.gain, self.flipped_when = -self.gain, stretch.when
            rows.loosen(first, 2 * tuning.ROW_SOC)
            return True
        before_h = rows.pack[first - tuning.LEAST_NEW_ROWS, column.HOURS]
        change = Break(first, math.inf, later_gain=factor - 1)
        if (self.stretch and before_h < self.stretch.hours) or not change.is_plausible:
            return False
        if matters := abs(math.log(factor)) > math.log(tuning.LEAST_GAIN_CHANGE):
            self.begin(rows, solution, change, unix_s)
        return matters

    def begin(self, rows: Rows, solution: Solution, found: Break, unix_s: float) -> Stretch:
        """The fit is to go on from the rows before it."""
        guess = -math.log(1 + found.later_gain)
        hours = float(rows.pack[found.row, column.HOURS])
        self.stretch = Stretch(hours, day_in_words(rows, found.row, unix_s), guess, abs(guess) / 2)
        solution.states = solution.states[: found.row]
        solution.shared[unknowns.LATER_GAIN] = math.expm1(-guess)
        solution.shared[unknowns.EARLIER_DRIFT] = found.earlier_drift
        solution.shared[unknowns.DRIFT.start] -= found.earlier_drift
        rows.loosen(found.row, tuning.ROW_SOC)
        return self.stretch

    def rewrite(self, rows: Rows, solution: Solution) -> float:
        """Put what the fit has found of the older rows into them. Gives the factor on the size."""
        stretch, shared = self.stretch, solution.shared
        if not stretch or rows.pack[0, column.HOURS] >= stretch.hours:
            self.stretch, shared[unknowns.EARLIER_DRIFT :] = None, 0.0
            return 1.0
        factor = 1 / float(1 + shared[unknowns.LATER_GAIN])
        if abs(math.log(stretch.gain * factor)) > 2 * math.log(tuning.MOST_GAIN_CHANGE):
            raise ValueError("the sensor's gain has run away")
        drift = factor * float(shared[unknowns.EARLIER_DRIFT])
        rows.mend(slice(np.searchsorted(rows.pack[:, column.HOURS], stretch.hours)), factor, drift)
        stretch.gain, stretch.offset = stretch.gain * factor, stretch.offset * factor + drift
        shared[unknowns.EARLIER_DRIFT :] = 0.0
        solution.rescale(factor)
        return factor

    def calibrate(self, rows: Rows, solution: Solution, factor: float) -> None:
        """Every current is so many times what it was taken for."""
        rows.close_row()
        rows.mend(slice(None), factor)
        solution.rescale(factor)
        self.gain *= factor

    def state(self) -> dict[str, Any]:
        return asdict(self)

    @classmethod
    def restored(cls, state: dict[str, Any]) -> "SensorHealth":
        stretch = state.get("stretch")
        return replace(cls(**state), stretch=Stretch(**stretch) if stretch else None)


def day_in_words(rows: Rows, row: int, unix_s: float) -> str:
    """Of this row, to go into a sentence. `unix_s` is the present date, if it is known."""
    hours = rows.pack[row, column.HOURS]
    date = in_words(unix_s - 3600 * (rows.now[column.HOURS] - hours))
    return date or f" on day {hours // 24 + 1:.0f} of the record"
