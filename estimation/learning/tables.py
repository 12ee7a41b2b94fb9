"""A solution of the fit as the tables of a cell file."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.prior import Prior, path_factors
from cellgraph.estimation.learning.registration import Curve, Registration
from cellgraph.estimation.learning.smoother import Solution
from cellgraph.estimation.learning.unknowns import COARSE, KNOTS, MEDIUM
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc.parameters import Branch, RcParameters
from cellgraph.estimation.models.tables import Ocv
from cellgraph.estimation.pack_model import SOC_AXIS

FINE = np.unique(np.clip(KNOTS.round(4), 0, 1))
CIRCUIT_SOC = np.union1d(MEDIUM.round(4), [0.02, 0.97, 0.98, 0.99])


def _beyond(curve: Curve, place: Registration, soc: Array) -> tuple[Array, Array]:
    """The nearest SOC that was seen, and how much of what was learnt there still holds."""
    nearest = np.clip(soc, *place.soc(np.array(curve.seen)))
    return nearest, np.exp(-np.abs(soc - nearest) / tuning.UNSEEN_SOC)


def ocv_table(prior: Prior, curve: Curve, place: Registration) -> Ocv:
    cell = prior.cell
    nearest, holds = _beyond(curve, place, FINE)
    learnt_v = np.interp(place.z(nearest), KNOTS, curve.voltage_v)
    file_v = cell.ocv_v(prior.as_new(nearest, place.lost), curve.temperature_c)
    correction_v = learnt_v - file_v - place.common_v
    rows = cell.ocv_v(prior.as_new(FINE, place.lost), np.array(cell.ocv.temperature_c)[:, None])
    rows = rows + place.common_v + holds * correction_v
    falling = np.minimum.accumulate(rows[:, ::-1], axis=1)[:, ::-1]
    rising = (np.maximum.accumulate(rows, axis=1) + falling) / 2 + 1e-3 * (FINE - 0.5)
    axes = {"soc": FINE.tolist(), "temperature_c": cell.ocv.temperature_c}
    return Ocv(**axes, voltage_v=rising.round(6).tolist())


def rc_tables(
    prior: Prior, solution: Solution, curve: Curve, place: Registration, seen_c: Array
) -> RcParameters:
    shared, file = solution.shared, prior.parameters
    soc = np.union1d(CIRCUIT_SOC, np.clip(file.soc, 0, 1))
    ends_c = np.linspace(np.floor(seen_c.min()), np.ceil(seen_c.max()), 3)
    axis_c = np.union1d(ends_c, [] if prior.guessed else file.temperature_c)
    z, (socs, temperature_c) = place.z(soc), np.meshgrid(soc, axis_c)

    colder = 1 / (temperature_c + 273.15) - 1 / 298.15
    factor = np.exp(np.interp(z, COARSE, shared[unknowns.SHAPE]))
    ohm = prior.at(slice(grid.SERIES, None), place.z(socs), temperature_c)
    ohm *= factor[..., None] * path_factors(shared, colder[..., None]) / prior.cell.capacity_ah
    hysteresis_v = np.interp(z, MEDIUM, shared[unknowns.HYSTERESIS]) + prior.at(
        grid.HYSTERESIS, socs, temperature_c
    )
    hysteresis_v -= prior.at(grid.HYSTERESIS, soc, curve.temperature_c)

    _, holds = _beyond(curve, place, soc)
    fitted_v = np.interp(z, KNOTS, np.sqrt(np.abs(np.diag(curve.covariance)))) * (holds == 1)
    # Where the curve is steep its error is one of SOC, and `soc_std` has it. Given as a large
    # error of voltage, it would let a filter stay on the knee of a cell that is being drained.
    unsure_v = np.sqrt(fitted_v**2 + (1 - holds**8) * prior.curve_std_v(soc) ** 2)
    most_v = prior.chemistry.most_error_v
    error_v = np.sqrt(2 * np.sum(solution.noise_v**2) + np.minimum(unsure_v, most_v) ** 2)
    load_error = prior.at(grid.LOAD_ERROR, socs, 25.0 if prior.guessed else temperature_c)
    if prior.guessed:
        load_error += holds**8 * (tuning.LEARNT_LOAD_ERROR - load_error)
    branches = zip(prior.time_constants_s, np.moveaxis(ohm[..., 1:], -1, 0), strict=True)
    changed = {
        "soc": soc.tolist(),
        "temperature_c": axis_c.tolist(),
        "series_ohm": _rounded(ohm[..., 0]),
        "branches": [Branch(time_constant_s=s, resistance_ohm=_rounded(r)) for s, r in branches],
        "activation_k": float(np.clip(file.activation_k + shared[unknowns.ACTIVATION], 0, 15_000)),
        "hysteresis_v": _rounded(hysteresis_v.clip(0)),
        "ocv_error_v": _rounded(error_v),
        "load_error": _rounded(load_error),
        "efficiency": 1.0,  # no history tells it from the sensor's gain in a charge
        "resistance_error": tuning.CELL_RESISTANCE_STD,
        "learnt": True,
        "soc_error": [],
        "narrow_share": float(np.clip(shared[unknowns.NARROW_SHARE], 0, 1)),
        "diffusion": float(np.clip(shared[unknowns.DIFFUSION] / place.size, 0, 1)),
    }
    return RcParameters.model_validate(dict(file) | changed)


def soc_std(prior: Prior, curve: Curve, place: Registration) -> Array:
    """Along `SOC_AXIS`: the error of an SOC that is read off the learnt curve.

    Beyond what was seen that curve is the file's again, which tells the SOC where it is steep.
    """
    std, holds = place.soc_std(SOC_AXIS), _beyond(curve, place, SOC_AXIS)[1]
    std -= (1 - holds**8) * np.maximum(std - prior.soc_std(SOC_AXIS), 0.0)
    return np.asarray(
        np.sqrt(std**2 + prior.parameters.soc_std(SOC_AXIS) ** 2 + (2 * tuning.SOC_ERROR) ** 2)
    )


def _rounded(table: Array) -> list:
    """To about five digits, which keeps messages and cell files short."""
    return list(table.round(5 - int(np.log10(table.max() + 1e-12))).tolist())
