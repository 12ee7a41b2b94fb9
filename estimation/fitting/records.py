"""Test logs as the fitters see them: unbroken runs of one cell, labelled with their SOC."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Literal

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.fitting.long_rows import COUNTER_TOLERANCE, GAP_S, bridged
from cellgraph.estimation.models.tables import Ocv

log = logging.getLogger(__name__)

LEAST_SAMPLES = 20
CELL_VOLTAGE_V = (0.5, 5.5)


@dataclass(frozen=True)
class Record:
    """Consecutive samples of one cell, all finite, with no uncounted time between them."""

    name: str
    time_s: Array
    current_a: Array
    mean_current_a: Array  # since the sample before, as an estimator will count it
    voltage_v: Array
    temperature_c: Array  # 25 where the log has none
    charge_ah: Array  # running total, 0 at the first sample
    soc: Array  # NaN until labelled
    anchored: bool = False  # the SOC counts from a full charge, not from a voltage

    @property
    def dt_s(self) -> Array:
        return np.diff(self.time_s, prepend=self.time_s[0])

    def labelled(self, soc: Array, anchored: bool = False) -> "Record":
        return replace(self, soc=soc, anchored=anchored)


@dataclass(frozen=True)
class Dataset:
    """What a fitter gets."""

    records: list[Record]
    capacity_ah: float
    ocv: Ocv
    efficiency: float = 1.0  # charge out per charge in
    half_gap_v: Callable[[Array], Array] | None = None  # of a slow charge and discharge, by SOC
    ocv_doubt: float = 1.0  # how far the dynamic logs may move `ocv`; 1 suits a slow test's
    generic: Cell | None = None  # of the same chemistry
    source: Literal["slow test", "deepest discharge", "nameplate"] = "slow test"  # of the capacity
    load_scale: float = 1.0  # the resistance to expect, over what the steps in current suggest
    empty_error: float = 0.0  # the deviation of the charge below SOC 0, as a share of the capacity


def records_of(name: str, samples: Samples, counter_ah: Array | None = None) -> list[Record]:
    """Split a log by cell and at its gaps. `counter_ah` is the tester's own count, if any."""
    records, samples = [], bridged(samples, counter_ah)
    cells = samples.voltage_v.shape[1]
    for cell in range(cells):
        voltage_v = samples.voltage_v[:, cell]
        valid = np.flatnonzero(np.isfinite(voltage_v + samples.current_a + samples.time_s))
        breaks = np.flatnonzero(np.diff(samples.uncounted_s[valid]) > GAP_S) + 1
        for begin, end in pairwise([0, *breaks, len(valid)]):
            if end - begin >= LEAST_SAMPLES:
                label = name if cells == 1 else f"{name}, cell {cell + 1}"
                records.append(_record(label, samples, cell, valid[begin:end], counter_ah))
    if not records:
        raise InputError(
            f"{name}: found no {LEAST_SAMPLES} consecutive rows with time, current and voltage; "
            "give a longer log"
        )
    return records


def _record(
    name: str, samples: Samples, cell: int, rows: np.ndarray, counter_ah: Array | None
) -> Record:
    time_s = np.maximum.accumulate(samples.time_s[rows])
    voltage_v, bleed_a = samples.voltage_v[rows, cell], np.nan_to_num(samples.bleed_a[rows, cell])
    typical_v = float(np.median(voltage_v))
    if not CELL_VOLTAGE_V[0] < typical_v < CELL_VOLTAGE_V[1]:
        raise InputError(
            f"{name}: the voltage is about {typical_v:.4g} V, which is not that of one cell; "
            "check its unit, give one column per cell, or give the number of cells with --series"
        )
    charge_ah = samples.charge_ah[rows] - samples.charge_ah[rows[0]]
    dt_s, current_a = np.diff(time_s, prepend=time_s[0]), samples.current_a[rows]
    moved_as = 3600 * np.diff(charge_ah, prepend=0.0)
    mean_a = np.divide(moved_as, dt_s, out=current_a.copy(), where=dt_s > 0)
    if counter_ah is not None:
        own = counter_ah[rows] - counter_ah[rows[0]]
        if np.abs(own - charge_ah).max() <= COUNTER_TOLERANCE * np.ptp(charge_ah):
            charge_ah = own
        else:
            log.info("%s: the amp-hour counter disagrees with the current and is not used", name)
    known = np.isfinite(samples.temperature_c[rows, cell])
    temperature_c = np.full(len(rows), 25.0)
    if known.any():
        temperature_c = np.interp(time_s, time_s[known], samples.temperature_c[rows, cell][known])
    bled_ah = np.cumsum(bleed_a * dt_s) / 3600
    return Record(
        name,
        time_s,
        current_a - bleed_a,
        mean_a - bleed_a,
        voltage_v,
        temperature_c,
        charge_ah - bled_ah,
        np.full(len(rows), np.nan),
    )
