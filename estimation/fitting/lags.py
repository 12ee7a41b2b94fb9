"""What the fits of the papers' models share: least squares on a few first-order lags."""

from collections.abc import Callable
from dataclasses import dataclass

import numba
import numpy as np
from scipy.optimize import nnls

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.models.common import Noise

NEAR_C = 7.0  # logs this close in temperature count as the same
LONGEST_S = 5000.0
CANDIDATES = 28
OUTSIDE_WEIGHT = 0.02  # of errors beyond 5 to 95 % SOC, where none of these models holds
LEAST_NOISE_V = 0.002


@numba.njit(cache=True)
def follow(decay: Array, target: Array) -> Array:
    """A first-order lag that starts from 0, and keeps `decay` of its distance at each step."""
    out, value = np.empty(len(target)), 0.0
    for k in range(len(target)):
        out[k] = value = target[k] + decay[k] * (value - target[k])
    return out


def near(data: Dataset, temperature_c: float = 25.0) -> list[Record]:
    """The logs at or nearest to one temperature, for models that know only one."""
    typical_c = np.array([np.median(record.temperature_c) for record in data.records])
    nearest_c = typical_c[np.abs(typical_c - temperature_c).argmin()]
    return [r for r, c in zip(data.records, typical_c, strict=True) if abs(c - nearest_c) <= NEAR_C]


def rounded(value: float, digits: int = 6) -> float:
    return float(f"{value:.{digits}g}")


@dataclass
class Problem:
    """The voltage beyond the OCV, over several logs, each of which starts at rest."""

    data: Dataset
    records: list[Record]

    def __post_init__(self) -> None:
        self.soc, self.current_a = self.joined("soc"), self.joined("current_a")
        self.dt_s, self.mean_current_a = self.joined("dt_s"), self.joined("mean_current_a")
        ocv_v = self.data.ocv(self.soc, self.joined("temperature_c"))
        self.target_v = self.joined("voltage_v") - ocv_v
        self.weight = np.where(np.abs(self.soc - 0.5) <= 0.45, 1.0, OUTSIDE_WEIGHT)
        self.starts = np.cumsum([0] + [len(record.soc) for record in self.records[:-1]])
        self.period_s = rounded(np.median(self.dt_s[self.dt_s > 0]), 3)

    def joined(self, name: str) -> Array:
        return np.concatenate([getattr(record, name) for record in self.records])

    def follow(self, decay: Array, target: Array) -> Array:
        decay, target = decay.copy(), target.copy()
        decay[self.starts] = target[self.starts] = 0.0
        return follow(decay, target)

    def lag(self, time_constant_s: float | Array, factor: float | Array = 1.0) -> Array:
        """The response to the current times `factor`."""
        return self.follow(np.exp(-self.dt_s / time_constant_s), self.mean_current_a * factor)

    def solver(self, columns: list[Array]) -> Callable[[list[int]], tuple[Array, float]]:
        """Gives, for any choice among `columns`, coefficients of 0 or more and the RMS error."""
        both = np.array([*columns, self.target_v]).T * self.weight[:, None]
        small = np.asarray(np.linalg.qr(both, mode="r")) / np.linalg.norm(self.weight)
        return lambda chosen: nnls(small[:, chosen], small[:, -1], maxiter=1000)

    def best_lags(
        self, count: int, fixed: list[Array], shortest_s: float
    ) -> tuple[Array, Array, float]:
        """Time constants, slowest first; coefficients of `fixed`, then of those; RMS error."""
        candidates = np.geomspace(shortest_s, max(LONGEST_S, 100 * shortest_s), CANDIDATES)
        chosen = self._search(candidates, count, fixed)[0]
        finer = np.outer(chosen, (candidates[1] / candidates[0]) ** np.linspace(-0.4, 0.4, 5))
        return self._search(np.unique(finer), count, fixed)

    def _search(self, among: Array, count: int, fixed: list[Array]) -> tuple[Array, Array, float]:
        """Swap one time constant at a time for the best other, until none helps."""
        solve = self.solver([*fixed, *map(self.lag, among)])

        def fitted(lags: list[int]) -> tuple[Array, float]:
            return solve([*range(len(fixed)), *(len(fixed) + i for i in lags)])

        chosen = [int(len(among) * (i + 0.5) / count) for i in range(count)]
        for _ in range(20):
            before = list(chosen)
            for place in range(count):
                others = chosen[:place] + chosen[place + 1 :]
                free = (i for i in range(len(among)) if i not in others)
                chosen[place] = min(free, key=lambda i: fitted([*others, i])[1])
            if chosen == before:
                break
        chosen.sort(reverse=True)
        return among[chosen], *fitted(chosen)


def noise(error_v: float) -> Noise:
    """Settings for a model whose open-loop error is `error_v`."""
    error_v = rounded(max(error_v, LEAST_NOISE_V), 2)
    return Noise(voltage_v=error_v, polarisation_v=error_v / 2)
