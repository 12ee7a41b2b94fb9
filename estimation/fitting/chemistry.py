"""The generic cell of the logs' chemistry: the prior of a fit, and what it has to beat."""

import logging
from typing import cast

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell, load_cell
from cellgraph.estimation.chemistry import generic_cells
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.sweeps import step_resistance, weighted_quantile
from cellgraph.estimation.models.rc.parameters import RcParameters

log = logging.getLogger(__name__)

MIDDLE_V, TOP_V = 0.35, 0.12  # how far a cell of the chemistry may be from the generic one
HYSTERESIS_SOC = 0.06
LEAST_RATE = 0.1  # in C: a smaller step shows more of the hysteresis than of the resistance
USUAL_ACTIVATION_K = 3000.0


def generic_for(records: list[Record], chemistry: str | None = None) -> Cell | None:
    """That of `chemistry`, or else the one whose voltages the logs have, if there is one."""
    voltage_v = np.concatenate([record.voltage_v for record in records])
    moved_ah = np.concatenate([np.abs(record.current_a) * record.dt_s for record in records])
    middle_v, top_v = (weighted_quantile(voltage_v, moved_ah, share) for share in (0.5, 0.9))
    cells = [load_cell(name) for name in dict.fromkeys(generic_cells().values())]
    possible = [
        cell
        for cell in cells
        if cell.ocv_v(0.5) - MIDDLE_V < middle_v and top_v < cell.ocv_v(1) + TOP_V
    ]
    found = min(possible, key=lambda cell: abs(float(cell.ocv_v(0.5)) - middle_v), default=None)
    if chemistry is None:
        return found
    given = load_cell(generic_cells()[chemistry])
    if given.name not in [cell.name for cell in possible]:
        log.warning(
            "the logs are mostly near %.2f V and reach %.2f V, unlike %s: check --chemistry",
            *(middle_v, top_v, chemistry),
        )
    return given


def prior_of(data: Dataset) -> Cell:
    """A generic cell of the right size. Any will do for the make-up of the resistance."""
    return (data.generic or load_cell("generic_nmc")).with_capacity(data.capacity_ah)


def telling_resistance(record: Record, capacity_ah: float) -> float:
    """The step resistance, by which the prior's is scaled; NaN if the current is too small."""
    large = np.abs(record.current_a).max() >= LEAST_RATE * capacity_ah
    return step_resistance(record) if large else np.nan


def circuit(cell: Cell) -> RcParameters:
    return cast(RcParameters, cell.models["rc"])


def table(cell: Cell, name: str, soc: Array) -> Array:
    own = circuit(cell)
    return own.at(own.table(name), soc, 25.0)


def ocv_spread_v(cell: Cell, soc: Array) -> Array:
    """How far a make's whole curve may be from the generic one, whose stated error is local."""
    return 2 * table(cell, "ocv_error_v", soc)


def resistances_ohm(cell: Cell, soc: Array, time_constants_s: ArrayLike) -> Array:
    """(SOC, series and branches), each branch having gone to the nearest of the time constants."""
    own, logs = circuit(cell), np.log(time_constants_s)
    ohm = np.zeros((len(soc), 1 + len(logs)))
    ohm[:, 0] = table(cell, "series_ohm", soc)
    for branch in own.branches:
        values = np.broadcast_to(np.array(branch.resistance_ohm), len(own.soc))
        nearest = np.abs(logs - np.log(branch.time_constant_s)).argmin()
        ohm[:, 1 + nearest] += np.interp(soc, own.soc, values)
    return ohm


def soc_at(cell: Cell, voltage_v: float) -> float:
    soc = np.linspace(0, 1, 501)
    return float(np.interp(voltage_v, cell.ocv_v(soc), soc))
