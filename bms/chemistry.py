"""What the guard needs to know of a cell's curve, where it may not rely on an estimator."""

from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.tables import with_ends

LEAST_OCV_SPAN_V = 0.1  # from empty to full; even the plateau of LFP rises at this rate
FLOAT_V, KNEE_V = 0.035, 0.085  # above the end of the plateau; for LFP 3.375 and 3.425 V


class Chemistry(NamedTuple):
    capacity_ah: float
    ocv: Array  # at 25 °C, as `curve` and `invert` want it
    flat: bool  # the voltage tells the SOC only near its ends, as with LFP
    low_v: float  # the OCV at 20 %, where the plateau begins
    plateau_v: float  # where it ends
    absorption_v: float
    float_v: float
    least_v_per_ah: float  # a healthy cell's OCV rises at least at this rate
    least_ohm: float  # and its voltage answers a step of current at least by this
    settled_ohm: float  # the usual resistance to a current that lasts


def chemistry_of(cell: Cell) -> Chemistry:
    ocv_v = cell.ocv_v(np.linspace(0, 1, 201))
    flattest_v = float(np.min(ocv_v[40:] - ocv_v[:-40])) / 0.2
    soc = np.linspace(0.1, 0.9, 9)
    usual = cell.chemistry.usual if cell.chemistry.flat else None  # else a charge ends at full
    full_v = float(ocv_v[200])
    if cell.chemistry.usual and cell.chemistry_only and not cell.data_sheet:
        full_v = min(full_v, cell.chemistry.usual.absorption_v)  # its curve is a mean over makes
    return Chemistry(
        capacity_ah=cell.capacity_ah,
        ocv=with_ends(ocv_v[None]),
        flat=cell.chemistry.flat,
        low_v=float(ocv_v[40]),
        plateau_v=usual.float_v - FLOAT_V if usual else float(ocv_v[180]),
        absorption_v=usual.absorption_v if usual else full_v,
        float_v=usual.float_v if usual else np.inf,
        least_v_per_ah=max(LEAST_OCV_SPAN_V, flattest_v / 2) / cell.capacity_ah,
        least_ohm=float(np.min(cell.resistance_ohm(soc, np.full(9, 40.0), 1.0))),
        settled_ohm=float(np.median(cell.resistance_ohm(soc, np.full(9, 25.0), 600.0))),
    )
