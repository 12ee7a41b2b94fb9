"""The `rc` section of a cell file, and the look-up table that is made of it."""

from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, SerializerFunctionWrapHandler, model_serializer, model_validator

from cellgraph.common.samples import Array
from cellgraph.estimation import tuning
from cellgraph.estimation.models.base import Section
from cellgraph.estimation.models.tables import Axes, Rows

BRANCHES = 5  # at most
# Every cell is resampled to one grid, so that one compiled model serves them all.
GRID_C = np.arange(-40.0, 71.0, 5.0)
GRID_SOC, GRID_STEP = np.linspace(0, 1, 101, retstep=True)
HYSTERESIS, OCV_ERROR, LOAD_ERROR, SERIES, BRANCH = range(5)  # columns of the grid


def arrhenius(activation_k: float, temperature_c: ArrayLike) -> Array:
    """Resistance relative to that at 25 °C."""
    kelvin = np.clip(temperature_c, GRID_C[0], GRID_C[-1]) + 273.15
    return np.asarray(np.exp(activation_k * (1 / kelvin - 1 / 298.15)))


def nearest_branch(time_constants_s: Array, wanted_s: float) -> int:
    return int(np.abs(np.log(time_constants_s / wanted_s)).argmin())


def interpolate(columns: Array, soc: Array, temperature_c: Array) -> Array:
    """Look up columns of the grid, held beyond its edges. They are the result's last axis."""
    row = np.interp(temperature_c, GRID_C, np.arange(len(GRID_C)) * (1 - 1e-12))
    position = np.interp(soc, GRID_SOC, np.arange(len(GRID_SOC)) * (1 - 1e-12))
    j, i = np.fmax(row, 0).astype(int), np.fmax(position, 0).astype(int)
    t, s = (row - j)[..., None], (position - i)[..., None]
    low, high = (columns[k, i] * (1 - s) + columns[k, i + 1] * s for k in (j, j + 1))
    return np.asarray(low + t * (high - low))


class Branch(Section):
    time_constant_s: float = Field(ge=1e-3, le=1e6)
    resistance_ohm: Rows


class RcParameters(Axes):
    series_ohm: Rows
    branches: list[Branch] = Field(default=[], max_length=BRANCHES)
    activation_k: float = Field(3000.0, ge=0, le=15_000)  # between and beyond temperature_c
    hysteresis_v: Rows = 0.0  # half the gap between the charge and discharge curves
    hysteresis_soc: float = Field(0.06, ge=1e-3, le=2)  # the swing that crosses that gap
    efficiency: float = Field(1.0, ge=0.8, le=1)  # charge out per charge in
    # Standard deviations of what the model gets wrong. The defaults suit a guessed model.
    ocv_error_v: Rows = 0.02  # lasts through a rest
    load_error: Rows = 0.3  # lasts for minutes; a share of the recent overpotential
    fast_error: float = Field(0.2, ge=0, le=10)  # lasts for seconds; a share of the overpotential
    noise_v: float = Field(0.003, ge=0, le=1)
    resistance_error: float = Field(0.5, ge=0, le=3)  # how far a cell may be from this one
    # What only the third time scale finds.
    learnt: bool = False  # from use, so the errors above hold for charging and ageing too
    narrow_share: float = Field(0.0, ge=0, le=1)  # of the hysteresis, which turns within less swing
    diffusion: float = Field(0.0, ge=0, le=1)  # the SOC by which the surface lags, per C
    # Of the SOC, by `soc`, from where the true empty and full may lie. It adds to every bound.
    soc_error: list[float] = Field(default=[])

    @model_serializer(mode="wrap")
    def _without_unused(self, dump: SerializerFunctionWrapHandler) -> dict[str, Any]:
        """A file that uses none of these keeps its fingerprint, and older releases can read it."""
        optional = ("learnt", "narrow_share", "diffusion", "soc_error")
        return {key: value for key, value in dump(self).items() if value or key not in optional}

    @model_validator(mode="after")
    def _tables_fit(self) -> Self:
        names = ("hysteresis_v", "ocv_error_v", "load_error", "series_ohm")
        tables = {name: self.table(name) for name in names}
        for k, table in enumerate(self._resistances()[1:]):
            tables[f"resistance_ohm of branch {k + 1}"] = table
        for name, table in tables.items():
            if table.min() < 0 or table.max() > 1e4:
                raise ValueError(
                    f"{name} must lie between 0 and 10000, not {table.min():g} to {table.max():g}"
                )
        shares = all(0 <= error <= 1 for error in self.soc_error)
        if len(self.soc_error) not in (0, len(self.soc)) or not shares:
            raise ValueError("soc_error must have a value from 0 to 1 for each soc")
        if sum(self._resistances()).min() <= 0:  # type: ignore[union-attr]
            raise ValueError("the resistances must not all be 0")
        return self

    def soc_std(self, soc: Array) -> Array:
        return np.asarray(np.interp(soc, self.soc, self.soc_error or np.zeros(len(self.soc))))

    def capacity_std(self) -> float:
        """As a share: what the error of the two ends makes of the capacity."""
        return float(np.hypot(*self.soc_std(np.array([tuning.LOW_SOC, 1]))) / (1 - tuning.LOW_SOC))

    def _resistances(self) -> list[Array]:
        name = "resistance_ohm"
        copies = (self.model_copy(update={name: each.resistance_ohm}) for each in self.branches)
        return [self.table("series_ohm"), *(copy.table(name) for copy in copies)]

    def _resistances_at(self, soc: ArrayLike, temperature_c: ArrayLike) -> list[Array]:
        """The series resistance, then that of each branch."""
        factor = arrhenius(self.activation_k, temperature_c)
        at_knots = arrhenius(self.activation_k, self.temperature_c)[:, None]
        return [self.at(t / at_knots, soc, temperature_c) * factor for t in self._resistances()]

    def grid(self) -> Array:
        """All tables as one array (GRID_C, GRID_SOC, column)."""
        soc, temperature_c = GRID_SOC[None, :], GRID_C[:, None]
        fitted_c = np.clip(temperature_c, self.temperature_c[0], self.temperature_c[-1])
        beyond_c = np.abs(temperature_c - fitted_c)
        hysteresis_v, ocv_error_v, load_error = (
            self.at(self.table(name), soc, temperature_c)
            for name in ("hysteresis_v", "ocv_error_v", "load_error")
        )
        columns = [
            hysteresis_v,
            np.hypot(ocv_error_v, tuning.UNFITTED_V * beyond_c),
            np.hypot(load_error, tuning.UNFITTED_LOAD * beyond_c),
            *self._resistances_at(soc, temperature_c),
        ]
        columns += [np.zeros_like(columns[0])] * (BRANCHES - len(self.branches))
        return np.stack(columns, axis=-1)
