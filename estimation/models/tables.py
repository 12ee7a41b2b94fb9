"""Tables against SOC and temperature: their form in a cell file, and compiled look-ups.

For a hook, `resample` a table to rows (one per temperature) on an even SOC grid. Then
`row = place(p.temperature_c, u.temperature_c)` once a step, and `curve(p.table, row, soc)`.
"""

from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from cellgraph.common.samples import Array
from cellgraph.estimation.models.section import Section
from cellgraph.estimation.native.jit import compiled

Rows = list[list[float]] | list[float] | float  # by temperature and SOC, by SOC, or constant
OCV_INTERVALS = 512


class Axes(Section):
    """A section whose tables have a row per temperature and a column per SOC."""

    soc: list[float] = Field(default=[0.0, 1.0])
    temperature_c: list[float] = Field(default=[25.0])

    @model_validator(mode="after")
    def _axes_rise(self) -> Self:
        for name, least in (("soc", 2), ("temperature_c", 1)):
            axis = getattr(self, name)
            if len(axis) < least or np.any(np.diff(axis) <= 0):
                raise ValueError(f"{name} must list at least {least} values, in rising order")
        if self.soc[0] < -0.5 or self.soc[-1] > 1.5:
            raise ValueError("soc must run from 0 to 1, not in percent")
        return self

    def table(self, name: str) -> Array:
        """The field `name` as (temperatures, SOCs). Call it in a validator to check the shape."""
        shape = (len(self.temperature_c), len(self.soc))
        try:
            return np.broadcast_to(np.array(getattr(self, name), dtype=float), shape)
        except ValueError:
            raise ValueError(
                f"{name} must have {shape[0]} row(s), one per temperature_c, "
                f"of {shape[1]} values, one per soc"
            ) from None

    def at(self, table: Array, soc: ArrayLike, temperature_c: ArrayLike) -> Array:
        """Interpolate linearly, holding the edge values beyond the axes."""
        return blend(
            self.temperature_c,
            temperature_c,
            [np.interp(np.asarray(soc), self.soc, r) for r in table],
        )

    def resample(self, table: Array, intervals: int = 100) -> Array:
        """The table as `curve` wants it."""
        even = np.linspace(0, 1, intervals + 1)
        return with_ends(np.array([np.interp(even, self.soc, row) for row in table]))


class Ocv(Axes):
    """The open-circuit voltage: a monotone cubic through the points, straight beyond 0 and 1."""

    voltage_v: list[list[float]] | list[float]

    @model_validator(mode="after")
    def _voltage_rises(self) -> Self:
        table = self.table("voltage_v")
        if np.any(np.diff(table) < 0) or np.any(table[:, -1] <= table[:, 0]):
            raise ValueError("voltage_v must rise with soc")
        return self

    @cached_property
    def _grid(self) -> bytes:  # not an array, which would break comparison of sections
        even = np.linspace(0, 1, OCV_INTERVALS + 1)
        rows = [_monotone_cubic(np.array(self.soc), r, even) for r in self.table("voltage_v")]
        return with_ends(np.array(rows)).tobytes()

    @property
    def grid(self) -> Array:
        """The table as `curve` wants it."""
        return np.frombuffer(self._grid).reshape(len(self.temperature_c), -1)

    def constants(self) -> dict[str, ArrayLike]:
        return {"ocv": self.grid, "ocv_temperature_c": self.temperature_c}

    @property
    def straight(self) -> bool:
        return bool(np.abs(np.diff(self.grid, 2)).max() < 1e-12)

    def __call__(self, soc: ArrayLike, temperature_c: ArrayLike = 25.0) -> Array:
        """What `curve` gives, for arrays and without compiling."""
        position = np.asarray(soc, dtype=float) * OCV_INTERVALS
        inside = np.fmin(np.fmax(position, 0), OCV_INTERVALS)
        i = (inside + 0.5).astype(int)
        rows = [_spline(r[i], r[i + 1], r[i + 2], position - i) for r in self.grid]
        return blend(self.temperature_c, temperature_c, rows)


def _monotone_cubic(x: Array, y: Array, at: Array) -> Array:
    """Fritsch and Butland's interpolant. SciPy's would add half a second to every start."""
    width = np.diff(x)
    secant = np.diff(y) / width
    left, right = 2 * width[1:] + width[:-1], width[1:] + 2 * width[:-1]
    with np.errstate(divide="ignore"):
        inner = (left + right) / (left / secant[:-1] + right / secant[1:])
    slope = np.concatenate([secant[:1], inner, secant[-1:]])
    inside = np.clip(at, x[0], x[-1])
    i = np.minimum(np.searchsorted(x, inside, side="right") - 1, len(width) - 1)
    t = (inside - x[i]) / width[i]
    bend = (1 - t) * ((slope[i] - secant[i]) * (1 - t) - (slope[i + 1] - secant[i]) * t)
    return y[i] + width[i] * t * (secant[i] + bend) + (at - inside) * secant[i]


def with_ends(rows: Array) -> Array:
    """Add a point beyond each end of an even grid, so that the curve goes on straight."""
    return np.pad(rows, [(0, 0), (1, 1)], mode="reflect", reflect_type="odd")


def blend(axis: list[float], value: ArrayLike, rows: list[Array]) -> Array:
    """Interpolate between `rows`, which belong to the points of `axis`. NaN stands for 25."""
    known = np.where(np.isnan(value), 25.0, value)
    weights = (np.interp(known, axis, unit) for unit in np.eye(len(axis)))
    return np.asarray(sum(weight * row for weight, row in zip(weights, rows, strict=True)))


@compiled
def clamp(value: float, low: float, high: float) -> float:
    """NaN gives `low`, so the result is safe to index with."""
    above = value if value > low else low
    return above if above < high else high


@compiled
def place(axis: Array, value: float) -> float:
    """The fractional index of `value` on a rising axis, held at its ends."""
    index = 0.0
    for i in range(len(axis) - 1):
        index += clamp((value - axis[i]) / (axis[i + 1] - axis[i]), 0.0, 1.0)
    return index


@compiled
def _spline(before: float, centre: float, after: float, t: float) -> float:
    return centre + 0.5 * (t * (after - before) + (t * t + 0.25) * (after + before - 2 * centre))


@compiled
def curve(table: Array, row: float, soc: float) -> float:
    """Look up a resampled table; straight beyond SOC 0 and 1.

    A quadratic B-spline, because a kink under closely spaced sigma points wrecks their mean.
    """
    rows, columns = table.shape
    position = soc * (columns - 3)
    i = np.uint32(clamp(position, 0.0, columns - 3.0) + 0.5)  # unsigned: no wrap-around test
    t = position - i
    if rows == 1:
        return _spline(table[0, i], table[0, i + 1], table[0, i + 2], t)
    j = np.uint32(clamp(row, 0.0, rows - 2.0))
    low = _spline(table[j, i], table[j, i + 1], table[j, i + 2], t)
    high = _spline(table[j + 1, i], table[j + 1, i + 1], table[j + 1, i + 2], t)
    return low + (row - j) * (high - low)


@compiled
def invert(table: Array, row: float, value: float) -> float:
    """The SOC, from 0 to 1, at which a rising table has `value`."""
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = 0.5 * (low + high)
        if curve(table, row, middle) < value:
            low = middle
        else:
            high = middle
    return 0.5 * (low + high)
