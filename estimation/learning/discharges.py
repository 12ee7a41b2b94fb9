"""The deepest discharge that has been counted: a measurement, which no estimate may contradict."""

import math
from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.findings import Discharge
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.models.tables import clamp
from cellgraph.estimation.native.jit import compiled, entry, given
from cellgraph.estimation.pack_model import CurrentSensor
from cellgraph.estimation.readings.tuning import GAP_S
from cellgraph.estimation.records import Layout, Records
from cellgraph.estimation.tuning import WARM_C

_COUNTER = Layout(
    capacity_ah=0,
    full_v=0,
    knee_v=0,
    empty_v=0,
    offset_a=0,
    offset_std_a=0,
    time_s=np.nan,
    charge_ah=np.nan,
    uncounted_s=np.nan,
    lowest_v=0,  # of the cells, smoothed, so that one false reading is no empty cell
)
_DISCHARGE = Layout(
    ah=0, wh=0, hours=0, std_ah=0, from_full=0, whole=0, end_v=np.nan, end_a=0, unix_s=np.nan
)
RUNNING, TURNED, DEEPEST = range(3)  # the present discharge; at its lowest point; the record


class Discharges:
    def __init__(self, cell: Cell) -> None:
        usual = cell.chemistry.usual
        self._counter = _COUNTER.new(
            capacity_ah=cell.capacity_ah,
            full_v=float(cell.ocv_v(tuning.FULL_SOC)),
            knee_v=float(cell.ocv_v(tuning.WHOLE_RANGE)),
            empty_v=max(usual.empty_v if usual else 0.0, float(cell.ocv_v(0.0))),
        )
        self._kept = _DISCHARGE.new(3)
        self.use(CurrentSensor(offset_std_a=tuning.OFFSET_RATE * cell.capacity_ah))

    def use(self, sensor: CurrentSensor) -> None:
        self._counter["offset_a"], self._counter["offset_std_a"] = (
            sensor.offset_a,
            sensor.offset_std_a,
        )

    def add(self, samples: Samples, unix_s: float) -> bool:
        """`unix_s` is the last sample's date. True if a discharge from full to empty has ended."""
        totals = samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s
        each = samples.voltage_v, samples.temperature_c
        return bool(_compile()(self._counter, self._kept, *totals, *each, unix_s))

    @property
    def deepest(self) -> Discharge | None:
        kept = self._kept[DEEPEST]
        if kept["ah"] < tuning.LEAST_DISCHARGE * self._counter["capacity_ah"][0]:
            return None
        return Discharge(**{name: kept[name].item() for name in Discharge.model_fields})

    @property
    def has_reached_empty(self) -> bool:
        """From full, in a discharge that has not ended yet."""
        return bool(self._kept["whole"][TURNED])

    def scale(self, factor: float) -> None:
        """The count has been found to be off by this factor."""
        for name in ("ah", "wh", "std_ah", "end_a"):
            self._kept[name] *= factor

    def forget(self) -> None:
        self._kept = _DISCHARGE.new(3)

    def state(self) -> dict[str, Any]:
        return {"counter": _COUNTER.saved(self._counter), "kept": _DISCHARGE.saved(self._kept)}

    def restore(self, state: dict[str, Any] | None, off_s: float | None) -> None:
        if state:
            _COUNTER.restore(self._counter, state["counter"])
            _DISCHARGE.restore(self._kept, state["kept"])
        if off_s is not None:
            self._counter["time_s"] = math.nan
            self._kept["std_ah"] += self._kept["ah"] * tuning.FADE_STD[0] * min(off_s / 3e7, 1.0)


@compiled
def _copy(to: Any, source: Any, share: float) -> None:
    """A share of 0 begins a discharge."""
    to.ah, to.wh, to.hours = share * source.ah, share * source.wh, share * source.hours
    to.std_ah, to.from_full = share * source.std_ah, share * source.from_full
    to.whole, to.end_v, to.end_a = share * source.whole, source.end_v, source.end_a
    to.unix_s = source.unix_s


def _count(
    counter: Records,
    kept: Records,
    time_s: Array,
    current_a: Array,
    charge_ah: Array,
    uncounted_s: Array,
    voltage_v: Array,
    temperature_c: Array,
    unix_s: float,
) -> bool:
    own, now, turned, deepest, ended = counter[0], kept[RUNNING], kept[TURNED], kept[DEEPEST], False
    for t in range(len(time_s)):
        dt_s, lost_s = time_s[t] - own.time_s, uncounted_s[t] - own.uncounted_s
        hours = clamp(dt_s, 0.0, 1e7) / 3600
        taken_ah = own.charge_ah - charge_ah[t] + own.offset_a * hours
        own.time_s, own.charge_ah, own.uncounted_s = time_s[t], charge_ah[t], uncounted_s[t]
        deepest.std_ah += deepest.ah * tuning.FADE_STD[0] * hours / 8766
        low_v, high_v, sum_v, read = np.inf, 0.0, 0.0, 0
        for c in range(voltage_v.shape[1]):
            volts = voltage_v[t, c]
            if volts > 0:
                low_v, high_v = min(low_v, volts), max(high_v, volts)
                sum_v, read = sum_v + volts, read + 1
        unbroken = dt_s >= 0 and lost_s <= GAP_S and abs(taken_ah) < own.capacity_ah
        if unbroken:
            mean_v = sum_v / read if read else now.end_v
            now.ah, now.hours = now.ah + taken_ah, now.hours + hours
            now.wh += taken_ah * mean_v * voltage_v.shape[1] if mean_v > 0 else 0.0
            now.std_ah += own.offset_std_a * hours + tuning.SOC_ERROR * taken_ah
        recharged = turned.ah - now.ah > tuning.LEAST_DISCHARGE * own.capacity_ah
        if not unbroken or recharged or now.ah <= 0 or now.hours > tuning.LONGEST_DISCHARGE_H:
            was_full = unbroken and now.ah <= 0 and now.from_full
            _copy(now, now, 0.0)
            _copy(turned, now, 0.0)
            now.from_full = was_full and taken_ah > -tuning.TAPER_RATE * own.capacity_ah * hours
        if not read:
            continue
        share = min(abs(taken_ah) / (tuning.LEAST_ROW_SOC * own.capacity_ah), 0.5)
        own.lowest_v += (low_v - own.lowest_v) * (share if own.lowest_v > 0 and unbroken else 1.0)
        tapered = abs(current_a[t]) < tuning.TAPER_RATE * own.capacity_ah
        if tapered and high_v > own.full_v and now.ah < tuning.LEAST_ROW_SOC * own.capacity_ah:
            now.from_full = True
        now.end_v, now.end_a, now.unix_s = low_v, -current_a[t], unix_s + time_s[t] - time_s[-1]
        empty = low_v < own.empty_v and own.lowest_v < own.knee_v
        now.whole = now.from_full and empty and not temperature_c[t, 0] < WARM_C
        if now.ah > turned.ah and current_a[t] < 0:
            now.whole = max(now.whole, turned.whole)
            _copy(turned, now, 1.0)
            if now.whole or now.ah - 3 * now.std_ah > deepest.ah - 3 * deepest.std_ah:
                _copy(deepest, now, 1.0)
        elif turned.whole > 0:
            turned.whole, ended = 0.0, True
    return ended


@cache
def _compile() -> Any:
    samples = *[given(1)] * 4, *[given(2)] * 2
    signature = types.boolean(_COUNTER.type, _DISCHARGE.type, *samples, types.float64)
    return entry(_count, signature, from_python=True)
