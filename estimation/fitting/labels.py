"""Finds the SOC of every sample of a test log: from its full charges, or else from its voltage."""

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.chemistry import prior_of
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.sweeps import REVERSED, is_reversed, step_resistance

TAPER_RATE = 1 / 12  # in C: chargers stop below this
FULL_AT_REST = 0.98  # a full cell's voltage sags by this much SOC as it rests or cools
FULL_UNDER_LOAD = 0.96
NEW_VISIT = 0.2  # the depth of discharge that separates two full charges


def label(record: Record, data: Dataset) -> Record:
    if is_reversed(record):
        raise InputError(f"{record.name}: {REVERSED}")
    resistance_ohm = step_resistance(record)
    if not resistance_ohm > 0:
        resistance_ohm = float(prior_of(data).resistance_ohm(0.5, 25, 10))
    unloaded_v = record.voltage_v - resistance_ohm * record.current_a
    moved = record.charge_ah / data.capacity_ah
    full = _full_charges(record, unloaded_v, data)
    if np.ptp(moved) > 1.3 and len(full) < 2:
        raise InputError(
            f"{record.name} moves {np.ptp(record.charge_ah):.4g} Ah, but the cell holds "
            f"{data.capacity_ah:.4g} Ah; give logs of one type of cell, in the same units"
        )
    if len(full):
        # Between two full charges, this spreads the counter's drift evenly.
        return record.labelled(
            1 + moved - np.interp(record.time_s, record.time_s[full], moved[full]), True
        )
    return record.labelled(moved + _best_start(record, unloaded_v, moved, data))


def _full_charges(record: Record, unloaded_v: Array, data: Dataset) -> np.ndarray:
    """The rows at which the cell is full, one per visit."""
    moved = record.charge_ah / data.capacity_ah
    rate = record.current_a / data.capacity_ah
    full = (np.abs(rate) < TAPER_RATE) & (unloaded_v > data.ocv(FULL_AT_REST))
    # Near the top under a lasting charge, or just after one, is not yet full.
    full &= _recent_rate(record, data, 120) < 2 * TAPER_RATE
    full[0] |= rate[0] <= -TAPER_RATE and unloaded_v[0] > data.ocv(FULL_UNDER_LOAD)
    rows = np.flatnonzero(full)
    if not len(rows):
        return rows
    deepest = np.minimum.reduceat(moved, rows)[:-1]
    visits = np.split(rows, np.flatnonzero(moved[rows[:-1]] - deepest > NEW_VISIT) + 1)
    return np.array([visit[np.argmax(moved[visit])] for visit in visits])


def _recent_rate(record: Record, data: Dataset, window_s: float) -> Array:
    """The mean size of the current before each sample, in C."""
    busy = np.cumsum(np.abs(record.mean_current_a) * record.dt_s) / data.capacity_ah
    return (busy - np.interp(record.time_s - window_s, record.time_s, busy)) / window_s


def _best_start(record: Record, unloaded_v: Array, moved: Array, data: Dataset) -> float:
    """The starting SOC under which the OCV best explains the voltage, above all at rest."""
    rate = np.abs(record.current_a) / data.capacity_ah
    weight = 1 / (0.05 + rate + _recent_rate(record, data, 300))
    rows = slice(None, None, max(1, len(moved) // 2000))
    ends = sorted([-moved.min(), 1 - moved.max()])
    starts = np.linspace(ends[0] - 0.01, ends[1] + 0.01, 400)
    misfit_v = np.abs(data.ocv(starts[:, None] + moved[rows]) - unloaded_v[rows])
    return float(starts[np.argmin(misfit_v @ weight[rows])])
