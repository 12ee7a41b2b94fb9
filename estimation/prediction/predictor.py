"""How long a pack bears a load, and how much energy that takes."""

import math
from dataclasses import dataclass
from typing import Literal, NamedTuple

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array
from cellgraph.estimation.health.assessment import OBSERVER_SOC_STD
from cellgraph.estimation.health.window import Window
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.prediction import kernel
from cellgraph.estimation.prediction.tables import AXIS_C, circuit_of

SOC, SOC_STD, CAPACITY, CAPACITY_STD, RESISTANCE = range(5)  # the rows of a block of estimates
# Standard deviations of what no estimate covers.
RESISTANCE_STD = 0.1  # as a share: the estimate is from this SOC and temperature, not the last
DRIFT_K = 3.0  # of a temperature that is taken to stay as it is


class Load(NamedTuple):
    """Steps that repeat. The demand is the whole pack's, and positive when charging."""

    duration_s: Array
    demand: Array
    temperature_c: Array  # NaN: as it is now
    is_power: bool  # the demand is in watts, not amps
    peak_w: float = 0.0  # below 0: it may also draw this for ten seconds, at any moment
    tail_a: float = math.inf  # a charger holds its voltage until the current has fallen to this

    @classmethod
    def steady(cls, power_w: float, peak_w: float = 0.0, tail_a: float = math.inf) -> "Load":
        duration_s, demand, temperature_c = np.array([[math.inf], [power_w], [math.nan]])
        return cls(duration_s, demand, temperature_c, True, peak_w, tail_a)


class Start(NamedTuple):
    """The cells as they are now."""

    estimates: Array  # (fields, cells)
    temperature_c: Array  # NaN without a thermometer
    circuit: Array | None = None  # both hysteresis states and the branch currents; else at rest


class End(NamedTuple):
    time_s: float
    energy_wh: float  # given; or taken, by a load that charges on the whole
    limit: Literal["empty", "full", "never"]
    cell: int  # the one that reaches it, from 1


@dataclass(frozen=True)
class Prediction:
    """Until `cell` is `limit`: "empty" or "full". If that is "never", the time is infinite."""

    time_s: float
    time_std_s: float
    energy_wh: float  # given; or taken, by a load that charges on the whole
    energy_std_wh: float
    limit: str
    cell: int

    # The same under the names with `_std` at the end.

    @property
    def time_s_std(self) -> float:
        return self.time_std_s

    @property
    def energy_wh_std(self) -> float:
        return self.energy_std_wh


class Predictor:
    """It holds only numbers. `series` cells stand behind each estimated one."""

    def __init__(
        self, model: Model, window: Window, series: int, limits_v: tuple[float, float]
    ) -> None:
        self._circuit, self._series = circuit_of(model), series
        # Below half the OCV, more current gives less power.
        low_v = max(limits_v[0], float(model.cell.ocv_v(0.0)) / 2)
        self._ends = tuple(map(float, (low_v, limits_v[1], *window)))

    def predict(self, start: Start, load: Load) -> Prediction:
        """Each error is tried at both of its bounds, since a limit is far from linear in them."""
        best, estimates = self.run(start, load), start.estimates
        soc_std = np.nan_to_num(estimates[SOC_STD], nan=OBSERVER_SOC_STD)
        drift_k = DRIFT_K * bool(np.isnan(load.temperature_c).any())

        def shifted(row: int, by: Array) -> End:
            changed = estimates.copy()
            changed[row] += by
            changed[CAPACITY] = np.fmax(changed[CAPACITY], 0.1 * estimates[CAPACITY])
            return self.run(start._replace(estimates=changed), load)

        def at_bounds(sigmas: float) -> list[End]:
            return [
                shifted(SOC, sigmas * soc_std),
                shifted(CAPACITY, sigmas * np.nan_to_num(estimates[CAPACITY_STD])),
                shifted(RESISTANCE, sigmas * RESISTANCE_STD * estimates[RESISTANCE]),
                self.run(start, load, error_sigmas=sigmas),
                self.run(start, load, warmer_k=sigmas * drift_k),
            ]

        if best.limit == "never":
            return Prediction(math.inf, math.nan, math.nan, math.nan, best.limit, best.cell)
        tried = np.array([[end[:2] for end in at_bounds(way * SIGMAS)] for way in (-1.0, 1.0)])
        reach = np.fmax.reduce(np.abs(tried - best[:2]), axis=0)
        time_std_s, energy_std_wh = (np.linalg.norm(reach, axis=0) / SIGMAS).tolist()
        return Prediction(best.time_s, time_std_s, best.energy_wh, energy_std_wh, *best[2:])

    def run(
        self, start: Start, load: Load, error_sigmas: float = 0.0, warmer_k: float = 0.0
    ) -> End:
        """The best guess alone."""
        estimates, circuit, series = start.estimates, self._circuit, self._series
        cells = np.zeros((kernel.BRANCH_A + len(circuit.time_constants_s), estimates.shape[1]))
        cells[: kernel.TEMPERATURE] = estimates[[SOC, CAPACITY, RESISTANCE]]
        cells[kernel.TEMPERATURE] = np.where(np.isnan(start.temperature_c), 25, start.temperature_c)
        if start.circuit is not None:
            cells[kernel.WIDE :] = start.circuit[: len(cells) - kernel.WIDE]
        steps = np.array(load[:3], dtype=float)
        steps[kernel.DEMAND] /= series if load.is_power else 1
        way = 1.0 if load.demand @ np.minimum(load.duration_s, kernel.LONGEST_S) > 0 else -1.0
        low_v, high_v, empty_soc, full_soc = self._ends
        settings = kernel.Settings(
            *(way, float(load.is_power), load.peak_w / series, low_v, high_v, float(load.tail_a)),
            *(empty_soc, full_soc, float(error_sigmas), float(warmer_k)),
        )
        work = np.empty((kernel.WORK, cells.shape[1]))
        run = kernel.compiled_run()
        time_s, taken_wh, limit, index = run(circuit, AXIS_C, settings, steps, cells, work)
        return End(time_s, way * series * taken_wh + 0.0, _LIMITS[limit], index + 1)


_LIMITS: dict[int, Literal["empty", "full", "never"]] = {
    kernel.NEVER: "never",
    kernel.EMPTY: "empty",
    kernel.FULL: "full",
}
