"""A cell of which only a curve is known. The curve is a prior, as the generic cell's is."""

import logging
from dataclasses import replace

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell, Limits, load_cell
from cellgraph.estimation.chemistry import OTHER, chemistries, chemistry_of
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.models.tables import Ocv

log = logging.getLogger(__name__)

# The mean square of a curve's distance from the generic one, in the makes' standard deviations.
# Measured curves at rest reach 8.5, and the LFP voltage chart that forums pass around has 87.
PLAUSIBLE = 9.0
CHARGE_RATE, DISCHARGE_RATE = 0.5, 1.0  # C, until the user writes the data sheet's into the file
ABOVE_FULL_V = 0.05  # where charging is cut off, if the chemistry does not say
HORIZON_S = 10.0  # at which two circuits' resistances are compared


def cell_with_curve(
    ocv: Ocv, capacity_ah: float, cut_off_v: tuple[float, float] | None = None
) -> Cell:
    """Its circuit is a generic cell's. Its voltage limits are so only if its chemistry is."""
    chemistry = chemistry_of(ocv)
    like = next(one for one in chemistries() if one.flat == chemistry.flat)
    generic = load_cell(like.generic_cell).with_capacity(capacity_ah)
    low_v, full_v = float(ocv(0.0)), float(ocv(1.0))
    high_v = full_v + ABOVE_FULL_V
    if usual := chemistry.usual:
        low_v = min(low_v, usual.empty_v)
        if chemistry.flat:  # charged well above the voltage that it then rests at
            high_v = max(full_v, usual.end_of_charge_v)
    low_v, high_v = cut_off_v or (low_v, high_v)
    limits = Limits(
        min_voltage_v=round(low_v, 3),
        max_voltage_v=round(high_v, 3),
        max_charge_a=CHARGE_RATE * capacity_ah,
        max_discharge_a=DISCHARGE_RATE * capacity_ah,
    )
    cell = replace(generic, ocv=ocv, limits=limits, credit="", data_sheet=True)
    if (share := _weight(cell)) < 1:
        log.warning(
            "the curve is unlike that of any measured %s cell at rest, as a chart for a pack under "
            "load is. So it has a weight of only %.0f %%, and the generic curve has the rest",
            *(chemistry.name, 100 * share),
        )
    return replace(cell, ocv=as_prior(cell).ocv)


def as_prior(cell: Cell) -> Cell:
    """A data sheet's cell, with what the sheet lacks from its chemistry. Others as they are."""
    if not (cell.data_sheet and cell.chemistry_only) or cell.chemistry.name == OTHER:
        return cell
    generic, given = load_cell(cell.chemistry.generic_cell), cell.ocv
    soc, rows_v = np.array(given.soc), given.table("voltage_v")
    if cell.chemistry.flat:  # a few points miss the knees, which are all that tells the SOC
        soc = np.union1d(soc, generic.ocv.soc)
        rows_v = np.array([_along(generic, given.soc, row_v, soc) for row_v in rows_v])
    rows_v = generic.ocv_v(soc) + _weight(cell) * (rows_v - generic.ocv_v(soc))
    axes = {"soc": soc.tolist(), "temperature_c": given.temperature_c}
    own, usual = (float(one.resistance_ohm(0.5, 25, HORIZON_S)) for one in (cell, generic))
    return replace(
        cell,
        ocv=Ocv(**axes, voltage_v=rows_v.round(5).tolist()),
        models={**cell.models, "rc": generic.models["rc"].scaled(usual / own)},
    )


def distance(cell: Cell) -> float:
    """Of its curve from the generic one, at its own points: see `PLAUSIBLE`."""
    generic = load_cell(cell.chemistry.generic_cell)
    soc = np.clip(cell.ocv.soc, 0, 1)
    warp = cell.chemistry.scatter(soc)
    std_v = (generic.ocv_v(soc + warp) - generic.ocv_v(soc - warp)) / 2
    away = (cell.ocv_v(soc) - generic.ocv_v(soc)) / np.hypot(std_v, tuning.LEVEL_STD_V)
    span = np.gradient(soc) * (soc > 0) * (soc < 1)  # the ends are cut-offs on many sheets
    return float(span @ away**2 / max(span.sum(), 1e-9))


def _weight(cell: Cell) -> float:
    """Of its curve against the generic one: what the makes' scatter does not explain is error."""
    if cell.chemistry.name == OTHER:
        return 1.0
    return (PLAUSIBLE / max(distance(cell), PLAUSIBLE)) ** 2


def _along(generic: Cell, knots: list[float], voltage_v: Array, soc: Array) -> Array:
    """Through these points, with the generic curve's shape between and beyond them."""
    shape_v, at_knots_v = generic.ocv_v(soc), generic.ocv_v(knots)
    return np.asarray(shape_v + np.interp(shape_v, at_knots_v, voltage_v - at_knots_v))
