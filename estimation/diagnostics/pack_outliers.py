"""Warns of a cell that drifts away from the median of its pack."""

from dataclasses import dataclass

import numpy as np

from cellgraph.common.samples import Alert, Array
from cellgraph.estimation import tuning
from cellgraph.estimation.array_state import ArrayState
from cellgraph.estimation.options import DriftLimits

CODES = ("capacity_drift", "resistance_drift", "self_discharge")
DETAILS = (
    "its capacity is {:.0%} below the pack's median",
    "its resistance is {:.0%} above the pack's median",
    "it has lost {:.0%} of its charge that its neighbours have not",
)
LEAST_CELLS = 3  # for a median to mean anything
SURE = 2.0  # standard deviations
RELEASE = 0.7  # of a threshold
WINDOW_S = 30 * 86_400.0  # over which self-discharge is added up
LASTING_S = 2 * 86_400.0  # a loss that stays so long is no passing error of the SOCs
CAPACITY_STEP = 0.25  # a cell that suddenly holds this much less seems to lose charge for a while
OBSERVER_STD = 0.02  # for a SOC that comes without one
SETTLED = 0.15  # in capacities moved, before resistances are compared


def significantly_weak(capacity_ah: Array, std_ah: Array, before: Array) -> Array:
    """1 for a cell below the others by more than the bounds of that difference, and else 0."""
    usual_ah = np.sort(capacity_ah)[len(capacity_ah) // 2]  # of two cells, the larger
    least_ah = np.maximum(tuning.WEAK_SIGMAS * std_ah, tuning.LEAST_WEAK * usual_ah)
    return np.asarray(usual_ah - capacity_ah > least_ah * np.where(before, RELEASE, 1), dtype=float)


@dataclass
class _Kept:
    active: np.ndarray  # (codes, cells)
    size: Array
    anchor: Array  # soc, soc_std, charge_ah and elapsed_s at the start of the window
    last_ah: Array
    moved: Array
    lost_since_s: Array
    gap: Array  # uncounted_s, and when it last grew
    # Since the cell last had no loss: the least and the most charge, and what all had lost then.
    passed_ah: Array
    common_ah: Array


class Drift(ArrayState):
    kept: _Kept
    added = ("lost_since_s", "gap", "passed_ah", "common_ah")

    def __init__(self, cells: int, limits: DriftLimits) -> None:
        self._limits = np.array([[limits.capacity], [limits.resistance], [limits.self_discharge]])
        self.kept = _Kept(
            active=np.zeros((len(CODES), cells), dtype=bool),
            size=np.zeros((len(CODES), cells)),
            anchor=np.full((4, cells), np.nan),
            last_ah=np.full(cells, np.nan),
            moved=np.zeros(cells),
            lost_since_s=np.full(cells, np.inf),
            gap=np.array([[0.0], [-np.inf]]).repeat(cells, 1),
            passed_ah=np.zeros((2, cells)),
            common_ah=np.zeros(cells),
        )

    def update(
        self, now: Array, learnt: Array, uncounted_s: Array, stepped: Array | bool = False
    ) -> list[Alert]:
        """`now` has the rows of `anchor`; `learnt` has capacity, its deviation, and growth.

        A cell whose capacity is known to have `stepped` gets no second warning for that.
        """
        kept, (capacity_ah, std_ah, growth) = self.kept, learnt
        now = np.array([now[0], np.where(np.isnan(now[1]), OBSERVER_STD, now[1]), *now[2:]])
        heard = np.isfinite(now.sum(axis=0) + learnt.sum(axis=0))
        if heard.sum() < LEAST_CELLS:
            return []
        kept.moved += np.nan_to_num(np.abs(now[2] - kept.last_ah) / capacity_ah)
        kept.last_ah = np.where(heard, now[2], kept.last_ah)

        usual_ah = np.median(capacity_ah[heard])
        lost, lost_std, closing = self._self_discharge(now, capacity_ah, std_ah, heard)
        size = np.array(
            [1 - capacity_ah / usual_ah, (1 + growth) / np.median(1 + growth[heard]) - 1, lost]
        )
        margin = np.array(
            [SURE * std_ah / usual_ah, np.where(kept.moved < SETTLED, np.inf, 0), SURE * lost_std]
        )
        raised = heard & (size - margin > self._limits)
        raised[2] &= self._is_leak(raised[2], lost, now, capacity_ah, uncounted_s)
        raised[::2] &= np.logical_not(stepped)
        cleared = heard & (size < RELEASE * self._limits)
        cleared[2] &= closing  # a new window starts from nothing, whatever the leak
        changed = np.where(kept.active, cleared, raised)
        kept.active ^= changed
        kept.size = np.where(changed, size, kept.size)
        return self._alerts(changed)

    def _is_leak(
        self, raised: Array, lost: Array, now: Array, capacity_ah: Array, uncounted_s: Array
    ) -> Array:
        """No gap of late, step in capacity or error of the count explains the loss, or it stays."""
        kept, (charge_ah, elapsed_s), limit = self.kept, now[2:], self._limits[2]
        np.copyto(kept.gap[1], elapsed_s, where=uncounted_s > kept.gap[0])
        np.copyto(kept.gap[0], uncounted_s, where=np.isfinite(uncounted_s))
        since_s = np.where(raised, np.minimum(kept.lost_since_s, elapsed_s), kept.lost_since_s)
        kept.lost_since_s = np.where(lost < limit, np.inf, since_s)
        ends_ah = np.fmin(kept.passed_ah[0], charge_ah), np.fmax(kept.passed_ah[1], charge_ah)
        kept.passed_ah = np.where(lost < limit / 3, charge_ah, ends_ah)
        common_ah = np.nanmedian(charge_ah - now[0] * capacity_ah)
        kept.common_ah = np.where(lost < limit / 3, common_ah, kept.common_ah)
        doubt_ah = CAPACITY_STEP * np.ptp(kept.passed_ah, axis=0) + abs(common_ah - kept.common_ah)
        at_once = (lost - doubt_ah / capacity_ah > limit) & (elapsed_s - kept.gap[1] > LASTING_S)
        return np.asarray(at_once | (elapsed_s - kept.lost_since_s > LASTING_S))

    def standing(self) -> list[Alert]:
        return self._alerts(self.kept.active)

    def _alerts(self, which: Array) -> list[Alert]:
        alerts = []
        for kind, cell in np.argwhere(which):
            active = bool(self.kept.active[kind, cell])
            detail = DETAILS[kind].format(self.kept.size[kind, cell]) if active else ""
            alerts.append(Alert(CODES[kind], int(cell) + 1, "warning", active, detail))
        return alerts

    def _self_discharge(
        self, now: Array, capacity_ah: Array, std_ah: Array, heard: Array
    ) -> tuple[Array, Array, bool]:
        """SOC lost beyond the counted charge. The median takes out the current sensor's error."""
        anchor = self.kept.anchor
        swing, _, charge_ah, age_s = now - anchor
        lost_ah = charge_ah - swing * capacity_ah
        std = np.sqrt(now[1] ** 2 + anchor[1] ** 2 + (swing * std_ah / capacity_ah) ** 2)
        known = heard & (age_s >= 0)
        if known.sum() < LEAST_CELLS:
            self.kept.anchor = now
            return lost_ah * np.nan, std, False
        closing = bool(np.median(age_s[known]) > WINDOW_S)
        if closing or np.median(now[1, known] / anchor[1, known].clip(1e-9)) < 0.5:
            self.kept.anchor = now
        return (
            np.where(known, lost_ah - np.median(lost_ah[known]), np.nan) / capacity_ah,
            std,
            closing,
        )
