"""A fit and its registration as what is handed on: the `PackModel`, and the rows in hindsight."""

import math
from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tables, tuning, unknowns
from cellgraph.estimation.learning.fit import Fit
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Registration
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.sensor_health import SensorHealth
from cellgraph.estimation.learning.smoother import Solution
from cellgraph.estimation.models.base import UNKNOWN_STD
from cellgraph.estimation.pack_model import Cells, CurrentSensor, PackModel, Totals
from cellgraph.estimation.tuning import SETTLED_THROUGHPUT


class Smoothed(NamedTuple):
    """What a fit says of each of its rows. All but the first two are (rows, cells)."""

    clock: Array  # the variance that the count has gathered
    counted: Array
    soc: Array
    size: Array  # the capacity, in the count's unit
    capacity_ah: Array
    capacity_std_ah: Array


def pack_model(
    prior: Prior,
    rows: Rows,
    solution: Solution,
    found: Fit,
    place: Registration,
    health: SensorHealth,
    date: Totals,
) -> PackModel:
    own, unit_ah, drift = solution.own, prior.cell.capacity_ah, solution.shared[unknowns.DRIFT]
    size = place.size * np.exp(solution.shared[unknowns.SIZE] + own[:, unknowns.CAPACITY])
    since = rows.since_last_row()
    moved = since[column.COUNT] + since[column.DRIFTS : column.DRIFTS + len(drift)] @ drift
    cells = Cells(
        soc=place.soc(found.z) + moved / size,
        soc_std=np.hypot(found.z_std, tuning.SOC_ERROR),
        capacity_ah=size * unit_ah,
        capacity_std=found.capacity_std,
        curve_shift=own[:, unknowns.SHIFT],
        reading_v=own[:, unknowns.READING],
        resistance_scale=np.exp(own[:, unknowns.RESISTANCE]),
        wiring_ohm=own[:, unknowns.WIRING] / unit_ah,
        deviation_v=own[:, unknowns.DEVIATION],
    )
    total, seen_c = rows.pack[-1] - rows.pack[0], rows.pack[:, column.TEMPERATURE]
    zero_hours = 24 * total[column.ZERO_HOURS] / max(total[column.COUNTED_HOURS], 1.0)
    appeared = min(abs(health.stretch.offset), abs(drift[0])) if health.stretch else 0.0
    sensor = CurrentSensor(
        gain=health.gain,
        charge_gain=float(np.clip(1 + drift[3], 0.5, 2.0)),
        offset_a=-drift[0] * unit_ah,
        offset_std_a=found.offset_std * unit_ah,
        dropout_share=rows.dropout_share,
        band_a=drift[1] * unit_ah,
        edge_a=drift[2] * unit_ah,
        count_variance=(tuning.BAND_WALK * rows.dead_band) ** 2 * zero_hours
        + (24 * tuning.UNMETERED * appeared) ** 2
        + (found.slip / 2) ** 2,
    )
    return PackModel(
        chemistry=prior.cell.name,
        nameplate_ah=prior.cell.nameplate_ah,
        ocv=tables.ocv_table(prior, found.curve, place),
        circuit=tables.rc_tables(prior, solution, found.curve, place, seen_c),
        cells=cells,
        sensor=sensor,
        soc_std=tables.soc_std(prior, found.curve, place),
        capacity_std=math.hypot(place.size_std, tuning.GAIN_STD, prior.parameters.capacity_std()),
        settled=bool(rows.now[column.THROUGHPUT] > SETTLED_THROUGHPUT),
        date=date,
    )


def doubted(learnt: PackModel, mismatch: float) -> PackModel:
    """The covariance of a wrong model means nothing, and no cell is to be blamed by it."""
    least = min(tuning.MISMATCH_STD * mismatch, UNKNOWN_STD)
    return learnt.changed(
        cells=learnt.cells.changed(capacity_std=np.maximum(learnt.cells.capacity_std, least)),
        soc_std=np.maximum(learnt.soc_std, least),
        capacity_std=max(learnt.capacity_std, 2 * least),
        settled=False,
    )


def smoothed(rows: Rows, soc: Array, learnt: PackModel) -> Smoothed:
    capacity_ah = learnt.cells.capacity_ah
    std_ah = capacity_ah * np.hypot(learnt.capacity_std, learnt.cells.capacity_std)
    each = capacity_ah / rows.settings[column.CAPACITY], capacity_ah, std_ah
    clock = rows.pack[:, column.COUNT_VARIANCE] + rows.pack[:, column.GAP_VARIANCE]
    by_row = (np.broadcast_to(values, soc.shape) for values in each)
    return Smoothed(clock, rows.counted.copy(), soc, *by_row)
