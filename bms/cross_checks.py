"""Checks each cell's voltage against its neighbours', and their sum against the pack's."""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.bms.chemistry import Chemistry
from cellgraph.common.samples import Array
from cellgraph.estimation.models.tables import clamp, invert
from cellgraph.estimation.native.jit import compiled, entry, given, written
from cellgraph.estimation.records import Layout, Records

LIGHT_C_RATE = 0.2  # under more, resistances and wiring set the cells apart
SYMMETRY = 1.5  # a reading that sags while it is bled moves twice as far as its neighbours
AGREEMENT = 4.0  # in four evenly spread cells, the outer two are three times as far out
LEAST_TAP_V = 0.02
CURVE_ERROR_V, LEAST_SOC_GAP = 0.04, 0.15  # at the ends of the curve, cells rightly read far apart

MOST_GAIN_ERROR = 0.03  # of the pack's voltage against the cells'; it is learnt
GAIN_SAMPLES, GAIN_S = 60, 86_400.0
ROUNDING = 0.003  # of the pack's voltage: its own steps, and those of the cells
OTHER_SIDE = 0.25  # so far off, it is no voltage of the string: the contactors are open
SAG_V = 0.15  # in the wire at either end of the string, while its cell is bled
RECENT_S = 10.0  # the two may be read this far apart

_PACK = Layout(ohm=0, light_a=0, most_v=0, gain_error=0, samples=0, recent_a=0)


class CrossChecks:
    def __init__(self, chemistry: Chemistry, most_mismatch_v: float) -> None:
        light_a = LIGHT_C_RATE * chemistry.capacity_ah
        self._ocv = chemistry.ocv
        self._pack = _PACK.new(ohm=chemistry.settled_ohm, light_a=light_a, most_v=most_mismatch_v)

    def update(
        self,
        dt_s: float,
        current_a: float,
        voltage_v: Array,
        bleed_a: Array,
        pack_v: float,
        tap_v: Array,
    ) -> float:
        """Fills in `tap_v`, and returns the mismatch with `pack_v`. NaN: it cannot be judged."""
        sample = dt_s, current_a, voltage_v, bleed_a, pack_v
        return float(_compile()(self._pack, self._ocv, *sample, tap_v))

    def checkpoint(self) -> dict[str, Any]:
        return {name: self._pack[name].item() for name in ("gain_error", "samples")}

    def resume(self, saved: dict[str, Any]) -> None:
        """With nothing saved, the gain error is learnt afresh."""
        for name in ("gain_error", "samples"):
            self._pack[name] = saved.get(name, 0.0)


@compiled
def _taps(
    pack: Any, ocv: Array, voltage_v: Array, bleed_a: Array, mean_v: float, tap_v: Array
) -> None:
    """A bad tap adds to one cell what it takes from the next, while the other cells agree."""
    cells, scatter_v = len(voltage_v), 0.0
    for c in range(cells):
        scatter_v += abs(voltage_v[c] - mean_v)
    margin_v = CURVE_ERROR_V + pack.ohm * pack.recent_a
    for c in range(cells - 1):
        upper, lower = (c, c + 1) if voltage_v[c] > voltage_v[c + 1] else (c + 1, c)
        if bleed_a[lower] > 0:  # its own bleed current makes a sound tap sag
            continue
        up_v, down_v = voltage_v[upper] - mean_v, mean_v - voltage_v[lower]
        error_v, tap_v[c] = min(up_v, down_v), 0.0
        if error_v < LEAST_TAP_V or max(up_v, down_v) > SYMMETRY * error_v:
            continue
        if AGREEMENT * (scatter_v - up_v - down_v) > error_v * (cells - 2):
            continue
        high, low = mean_v + up_v - margin_v, mean_v - down_v + margin_v
        if invert(ocv, 0.0, high) - invert(ocv, 0.0, low) > LEAST_SOC_GAP:
            tap_v[c] = error_v


@compiled
def _mismatch_v(pack: Any, dt_s: float, bleed_a: Array, sum_v: float, pack_v: float) -> float:
    error = pack_v / sum_v - 1
    if not abs(error) < OTHER_SIDE:
        return np.nan
    explained_v = ROUNDING * sum_v + 0.5 * len(bleed_a) * pack.ohm * pack.recent_a
    explained_v += SAG_V * (int(bleed_a[0] > 0) + int(bleed_a[len(bleed_a) - 1] > 0))
    # A wild reading must not teach the gain. If it was the first, the next takes its place.
    agrees = pack.samples == 0 or abs(error - pack.gain_error) * sum_v < explained_v + pack.most_v
    if agrees and pack.samples < GAIN_SAMPLES:
        pack.samples += 1
        pack.gain_error += (error - pack.gain_error) / pack.samples
    elif pack.samples == 1:
        pack.gain_error = error
    gain_error = clamp(pack.gain_error, -MOST_GAIN_ERROR, MOST_GAIN_ERROR)
    mismatch_v = max(abs(error - gain_error) * sum_v - explained_v, 0.0)
    if mismatch_v < pack.most_v:
        pack.gain_error += (error - pack.gain_error) * min(dt_s / GAIN_S, 0.01)
    return mismatch_v


def _update(
    settings: Records,
    ocv: Array,
    dt_s: float,
    current_a: float,
    voltage_v: Array,
    bleed_a: Array,
    pack_v: float,
    tap_v: Array,
) -> float:
    pack, cells, sum_v = settings[0], len(voltage_v), 0.0
    pack.recent_a = max(abs(current_a), pack.recent_a * np.exp(-dt_s / RECENT_S))
    for c in range(cells):
        sum_v, tap_v[c] = sum_v + voltage_v[c], np.nan
    if cells >= 3 and pack.recent_a <= pack.light_a and not np.isnan(sum_v):
        _taps(pack, ocv, voltage_v, bleed_a, sum_v / cells, tap_v)
    return _mismatch_v(pack, dt_s, bleed_a, sum_v, pack_v)


@cache
def _compile() -> Any:
    number = types.float64
    arguments = _PACK.type, given(2), number, number, given(1), given(1), number, written(1)
    return entry(_update, number(*arguments), from_python=True)
