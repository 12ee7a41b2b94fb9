"""Any cell model as the tables of one equivalent circuit, which the prediction runs."""

from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation import tuning
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc.parameters import RcParameters
from cellgraph.estimation.models.tables import with_ends

AXIS_C = np.arange(-30.0, 61.0, 10.0)
_AXIS_SOC, _OCV_SOC = np.linspace(0, 1, 51), np.linspace(0, 1, 201)
_LAGS_S, _STEP_RESPONSE_S = np.array([3.0, 30.0, 300.0]), np.geomspace(0.1, 1000, 13)


class Circuit(NamedTuple):
    """Each table has a row for each of `AXIS_C`, as `curve` wants it."""

    ocv_v: Array
    tables: Array  # the columns of the `rc` model's grid, without the branches that it lacks
    time_constants_s: Array
    lag_per_amp: Array  # of each branch's current: the SOC by which the surface lags
    hysteresis_rate: float
    narrow_share: float
    efficiency: float


def circuit_of(model: Model) -> Circuit:
    own = model.parameters if isinstance(model.parameters, RcParameters) else _alike(model)
    soc, temperature_c = np.meshgrid(_AXIS_SOC, AXIS_C)
    columns = grid.interpolate(own.grid(), soc, temperature_c).transpose(2, 0, 1)
    time_constants_s = np.array([branch.time_constant_s for branch in own.branches])
    lag_per_amp = np.zeros(len(time_constants_s))
    if own.branches:
        lagging = grid.nearest_branch(time_constants_s, tuning.DIFFUSION_S)
        lag_per_amp[lagging] = own.diffusion / model.cell.capacity_ah
    return Circuit(
        with_ends(model.cell.ocv_v(*np.meshgrid(_OCV_SOC, AXIS_C))),
        np.array([with_ends(table) for table in columns[: grid.BRANCH + len(own.branches)]]),
        time_constants_s,
        lag_per_amp,
        2 / own.hysteresis_soc,
        own.narrow_share,
        own.efficiency,
    )


def _alike(model: Model) -> RcParameters:
    """The circuit with this model's response to a step, and the errors of a guessed one."""
    soc, temperature_c, span_s = np.meshgrid(_AXIS_SOC, AXIS_C, _STEP_RESPONSE_S)
    ohm = model.resistance_ohm(soc.ravel(), temperature_c.ravel(), span_s.ravel())
    settled = -np.expm1(-_STEP_RESPONSE_S[:, None] / _LAGS_S)
    shapes = np.column_stack([np.ones(len(settled)), settled])
    parts = (np.reshape(ohm, soc.shape) @ np.linalg.pinv(shapes).T).transpose(2, 0, 1)
    series_ohm, *branch_ohms = parts.clip(min=1e-9).tolist()
    lags = zip(_LAGS_S, branch_ohms, strict=True)
    branches = [{"time_constant_s": lag_s, "resistance_ohm": rows} for lag_s, rows in lags]
    axes = {"soc": _AXIS_SOC.tolist(), "temperature_c": AXIS_C.tolist()}
    return RcParameters.model_validate(axes | {"series_ohm": series_ohm, "branches": branches})
