"""Does the voltage answer the current as it should, rising with charge?"""

import numpy as np

from cellgraph.common.plausibility import CURRENT_MARKERS, MOST_A
from cellgraph.common.samples import Array

LAG = 3  # changes span this many samples, so that a voltage read a sample late still counts
MAX_SPAN_S = 200.0  # over longer, the drift of the open-circuit voltage can hide the response
MOST_STEP = 0.25  # of the voltage: more is a marker, a broken wire or a switch that has opened
SETTLE_S = 300.0  # for a relaxation from before the first sample to fade


class SignCheck:
    """Feed it samples in any chunks; `problem` is empty until the evidence is clear."""

    def __init__(self) -> None:
        self._tail = np.empty((0, 3))  # time, current, mean cell voltage
        self._peak_a = 0.0
        self._moved = np.zeros(3)  # number of changes; their summed sizes in A and in V
        self._steps = np.zeros(3)  # sums over current steps of dI dV, its size and its square
        self._edges = np.zeros(2)  # steps that stand out from all noise: agreeing, contradicting
        self._range_a = (np.inf, -np.inf)
        self._start_s: float | None = None
        self._settled_v: float | None = None

    def add(self, time_s: Array, current_a: Array, voltage_v: Array) -> None:
        """Take T samples: (T,), (T,) and (T, cells). NaN is allowed."""
        known = np.isfinite(voltage_v) & (voltage_v > 0)
        mean_v = np.where(known, voltage_v, 0).sum(axis=1) / np.maximum(known.sum(axis=1), 1)
        new = np.column_stack([time_s, current_a, mean_v])
        measured = (np.abs(current_a) <= MOST_A) & ~np.isin(np.abs(current_a), CURRENT_MARKERS)
        new = new[measured & known.any(axis=1) & (np.abs(new) < 1e15).all(axis=1)]
        if not len(new):
            return
        self._follow_drift(new)
        rows = np.vstack([self._tail, new])
        self._tail = rows[-LAG:]
        if len(rows) <= LAG:
            return
        span_s, step_a, step_v = (rows[LAG:] - rows[:-LAG]).T
        step_v[np.abs(step_v) > MOST_STEP * np.maximum(rows[LAG:, 2], rows[:-LAG, 2])] = 0
        sizes = np.column_stack([np.ones_like(step_a), np.abs(step_a), np.abs(step_v)])
        moved = self._moved + np.cumsum(sizes, axis=0)
        peak_a = np.maximum(np.maximum.accumulate(np.abs(rows[:, 1]))[LAG:], self._peak_a)
        self._moved, self._peak_a = moved[-1], peak_a[-1]

        step = (span_s <= MAX_SPAN_S) & (sizes[:, 1] > 0.1 * peak_a) & (sizes[:, 2] >= 0.002)
        product = step_a * step_v
        self._steps += [part[step].sum() for part in (product, np.abs(product), product**2)]
        clear = (sizes[:, 1:] * moved[:, :1] > 3 * moved[:, 1:]).all(axis=1)
        edge = step & clear & (sizes[:, 1] > 0.5 * peak_a) & (sizes[:, 2] >= 0.01)
        self._edges += np.sum(product[edge] > 0), np.sum(product[edge] < 0)

    def _follow_drift(self, rows: Array) -> None:
        low, high = self._range_a
        self._range_a = min(low, rows[:, 1].min()), max(high, rows[:, 1].max())
        if self._start_s is None:
            self._start_s = rows[0, 0]
        if self._settled_v is None and (late := rows[:, 0] >= self._start_s + SETTLE_S).any():
            self._settled_v = rows[late.argmax(), 2]

    @property
    def response(self) -> int:
        """1 if the voltage clearly rises with the current's steps, -1 if it falls, else 0."""
        total, size, squares = self._steps
        fewer, more = self._edges[:: 1 if total < 0 else -1]
        one_sided = abs(total) > 0.9 * size and more >= LAG and fewer < more / 5
        return int(np.sign(total)) if abs(total) > 6 * np.sqrt(squares) or one_sided else 0

    def has_steps_of(self, response: int) -> bool:
        """Whether the current is never negative, and many of its steps have this response."""
        these, others = self._edges[::response]
        return bool(self._range_a[0] >= 0 and these >= max(LAG, others / 3))

    @property
    def problem(self) -> str:
        """What contradicts "positive when charging", or "" if nothing does."""
        low, high = self._range_a
        if self.response < 0:
            return "the voltage falls when the current rises, so the current's sign looks reversed"
        steady = low * high > 0 and high - low < 0.3 * self._peak_a
        if (
            steady
            and self._settled_v
            and (self._tail[-1, 2] - self._settled_v) * np.sign(low) < -0.2
        ):
            return "the voltage drifts against the current, so the current's sign looks reversed"
        if self.has_steps_of(-1):
            return "the current is never negative, yet some of its steps discharge: it lacks a sign"
        return ""
