"""Each BMS's gain, offset and dead band, from a shunt that measures the sum of their currents.

The packs' shares change through every cycle, which tells their gains apart. Of the offsets only
the sum shows; it is divided by the packs' sizes, and each pack's own estimator learns the rest.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellgraph.common.samples import Array, Flags

BLOCK_S = 600.0  # means over this time are compared, as the sensors are not read together
LAG_S = 5.0  # by about this much
GAIN_STD, OFFSET_STD_C_RATE = 0.05, 0.002  # of a cheap BMS
DRIFT_A_DAY = 0.02  # of those, as a random walk
NOISE_C_RATE, NOISE_SHARE = 5e-5, 0.002  # of a block's mean, at rest and of the current
MOST_DEAD_BAND_C_RATE = 0.01
DEAD_BAND_S = 86_400.0  # the dead band that one small reading has narrowed grows back in this time
SIGMAS = 5.0
MOST_MISSES, FORGIVEN = 6.0, 0.25  # blocks that fit nothing, less this for each that fits
LEAST_BLOCKS = 3


@dataclass(frozen=True)
class Correction:
    """Of a BMS that reads `gain` times the current plus `offset_a`, and 0 in its dead band."""

    gain: float = 1.0
    offset_a: float = 0.0
    hidden_a: float = 0.0  # what flows while it reads 0

    @classmethod
    def of(cls, pack: str, calibration: Mapping[str, Any]) -> "Correction":
        """From a `bank/calibration` message."""
        place = calibration["packs"].index(pack)
        return cls(*(float(calibration[name][place]) for name in ("gain", "offset_a", "hidden_a")))

    def applied(self, read_a: float) -> float:
        return (read_a - self.offset_a) / self.gain if read_a else self.hidden_a


class ShuntCalibration:
    """A Kalman filter. The shunt reads the sum of each reading times a factor, plus a constant.

    Its last state is the BMSs' mean lag, which a slow ramp would otherwise show as unequal gains.
    """

    def __init__(self, nameplate_ah: Array) -> None:
        packs = len(nameplate_ah)
        self.disagrees = False  # no believable gains and offsets explain the shunt
        self.dead_band_a = self._most_dead_band_a = MOST_DEAD_BAND_C_RATE * nameplate_ah
        self.hidden_a = np.zeros(packs)
        self._prior = np.repeat([1.0, 0.0], [packs, packs + 1])
        stds = np.array([*[GAIN_STD] * packs, *(OFFSET_STD_C_RATE * nameplate_ah), LAG_S])
        self._prior_covariance = np.diag(stds**2)
        self._mean, self._covariance = self._prior, self._prior_covariance
        self._noise_a = NOISE_C_RATE * float(nameplate_ah.sum())
        self._blocks, self._misses, self._last_a = 0, 0.0, math.nan
        self._begin_block()

    @property
    def in_use(self) -> bool:
        return self._blocks >= LEAST_BLOCKS and not self.disagrees

    @property
    def gain(self) -> Array:
        return 1 / self._terms()[0]

    @property
    def gain_std(self) -> Array:
        return np.sqrt(self._covariance.diagonal()[: len(self.hidden_a)])

    @property
    def offset_a(self) -> Array:
        factors, constants_a = self._terms()
        return 0.0 - constants_a / factors

    def add(self, dt_s: float, shunt_a: float, read_a: Array, share: Array, idle: Flags) -> None:
        """`read_a` is what each BMS reads itself. NaN is not known."""
        step_a, self._last_a = shunt_a - self._last_a, shunt_a
        self.hidden_a = np.zeros(len(read_a))
        if not math.isfinite(shunt_a + read_a.sum()):
            return
        reads = read_a != 0
        wider_a = np.minimum(self.dead_band_a * (1 + dt_s / DEAD_BAND_S), self._most_dead_band_a)
        self.dead_band_a = np.where(reads, np.minimum(wider_a, abs(read_a)), wider_a)
        row = np.append(read_a, reads)
        if (hiding := share * ~(reads | idle)).any():
            if self.in_use:
                hidden_a = (shunt_a - row @ self._mean[:-1]) * hiding / hiding.sum()
                self.hidden_a = np.clip(hidden_a, -self.dead_band_a, self.dead_band_a)
        elif math.isfinite(step_a):
            dt_s = min(dt_s, BLOCK_S)
            self._sums += np.append(dt_s * row, [step_a, dt_s * shunt_a])
            self._span_s += dt_s
            self._steps += step_a**2
            if self._span_s >= BLOCK_S:
                self._end_block()

    def _terms(self) -> Array:
        return (self._mean if self.in_use else self._prior)[:-1].reshape(2, -1)

    def _begin_block(self) -> None:
        self._sums: Array = np.zeros(len(self._prior) + 1)  # the states' regressors, then the shunt
        self._span_s: float = 0.0
        self._steps: float = 0.0  # the sum of the squares of the shunt's

    def _end_block(self) -> None:
        row, shunt_a = self._sums[:-1] / self._span_s, self._sums[-1] / self._span_s
        noise = self._noise_a**2 + (NOISE_SHARE * shunt_a) ** 2
        noise += self._steps * (LAG_S / self._span_s) ** 2
        drift = DRIFT_A_DAY**2 * self._span_s / 86_400
        self._covariance = self._covariance + drift * self._prior_covariance
        self._begin_block()
        if self._update(row, shunt_a, noise):
            self._blocks, self._misses = self._blocks + 1, max(self._misses - FORGIVEN, 0.0)
            self.disagrees &= self._misses > 0
            return
        self._misses = min(self._misses + 1, MOST_MISSES)
        if self._misses == MOST_MISSES:  # a BMS was adjusted, or else the shunt is at fault
            self._mean, self._covariance = self._prior, self._prior_covariance
            self.disagrees |= not self._update(row, shunt_a, noise)
            self._misses *= self.disagrees

    def _update(self, row: Array, shunt_a: float, noise: float) -> bool:
        """False, and nothing is learnt, if the block does not fit."""
        spread = self._covariance @ row
        miss_a, variance = shunt_a - row @ self._mean, row @ spread + noise
        if miss_a**2 > SIGMAS**2 * variance:
            return False
        self._mean = self._mean + spread * (miss_a / variance)
        self._covariance = self._covariance - np.outer(spread, spread) / variance
        return True

    def checkpoint(self) -> dict[str, Any]:
        return {
            "mean": self._mean,
            "covariance": self._covariance,
            "dead_band_a": self.dead_band_a,
            "blocks": self._blocks,
            "misses": self._misses,
            "disagrees": self.disagrees,
        }

    def resume(self, saved: Mapping[str, Any], places: Mapping[int, int]) -> None:
        """`places` maps a pack's place now to its place then. Any other pack starts afresh."""
        now, then = list(places), list(places.values())
        self.dead_band_a = self.dead_band_a.copy()
        self.dead_band_a[now] = saved["dead_band_a"][then]
        now += [place + len(self.hidden_a) for place in now] + [-1]
        then += [place + len(saved["dead_band_a"]) for place in then] + [-1]
        self._mean, self._covariance = self._prior.copy(), self._prior_covariance.copy()
        self._mean[now] = saved["mean"][then]
        self._covariance[np.ix_(now, now)] = saved["covariance"][np.ix_(then, then)]
        self._blocks, self._misses = saved["blocks"], saved["misses"]
        self.disagrees = saved["disagrees"]
