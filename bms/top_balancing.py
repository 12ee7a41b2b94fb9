"""Passive balancing for a flat curve, from voltages alone.

On the plateau, no estimator can tell the cells apart. But a cell that climbs the top of the curve
before the others is ahead, and the curve says by about how much. That charge is remembered and
bled off in the hours that follow, wherever the pack then is. The next full charge shows the rest.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import types

from cellgraph.bms.chemistry import KNEE_V, Chemistry
from cellgraph.common.samples import Array
from cellgraph.estimation.models.tables import invert
from cellgraph.estimation.native.jit import compiled, entry, given, written
from cellgraph.estimation.records import Layout, Records

READING_ERROR_V = 0.01  # a channel's offset, its steps, and hysteresis
LIGHT_C_RATE = 0.1  # under more, a cable inside a cell's sense wires looks like a lead
MOST_RESISTANCE = 2.0  # a cell's with its wiring, over the usual one
ASSUMED_C_RATE = 0.005  # of a bleed that the sensor does not report; few resistors draw more
# A reading sags while its cell is bled, so bleeding pauses for the cells to be read.
BLEED_S, BLEED_SAMPLES = 300.0, 20
PAUSE_S, PAUSE_SAMPLES = 3.0, 3
# The top of a real cell's curve may be several times as sharp as its file says. So less of its lead
# is bled from a cell that bleeding has put behind, and more again from one that stays ahead.
LESS_TRUST, MORE_TRUST, LEAST_TRUST = 0.5, 1.25, 0.125

# `ahead` is the share of the capacity still to be bled; `bled` is 1 until the outcome is seen.
_CELL = Layout(ahead=0, trust=1, bled=0)
_PACK = Layout(
    capacity_ah=0,
    deadband=0,
    ohm=0,
    low_v=0,
    knee_v=0,
    on=0,  # whether any cell is bled, and for how long that has been so
    for_s=0,
    samples=0,
)


class TopBalancer:
    def __init__(self, chemistry: Chemistry, cells: int, deadband: float) -> None:
        self._cells = _CELL.new(cells)
        self.bleeding = np.zeros(cells)  # 1 or 0
        self._assumed_a = ASSUMED_C_RATE * chemistry.capacity_ah
        self._ocv = chemistry.ocv
        self._pack = _PACK.new(
            capacity_ah=chemistry.capacity_ah,
            deadband=deadband,
            ohm=MOST_RESISTANCE * chemistry.settled_ohm,
            low_v=chemistry.low_v,
            knee_v=chemistry.plateau_v + KNEE_V,
            for_s=PAUSE_S,
            samples=PAUSE_SAMPLES,
        )

    def checkpoint(self) -> dict[str, Any]:
        return _CELL.saved(self._cells)

    def resume(self, saved: dict[str, Any]) -> None:
        """With nothing saved, no cell is known to be ahead."""
        _CELL.restore(self._cells, saved)

    def assumed_bleed_a(self) -> Array:
        return self.bleeding * self._assumed_a

    def update(
        self, dt_s: float, current_a: float, voltage_v: Array, bleed_a: Array, barred: Array
    ) -> None:
        """Sets `bleeding`. `barred` is above 0 for a cell that may not be bled now."""
        sample = dt_s, current_a, voltage_v, bleed_a
        _compile()(self._pack, self._ocv, *sample, barred, self._cells, self.bleeding)


@compiled
def _measure(pack: Any, ocv: Array, current_a: float, voltage_v: Array, cells: Records) -> None:
    """Hold what is remembered between the least and the most lead that the readings allow."""
    below_v = READING_ERROR_V + pack.ohm * max(current_a, 0.0)
    above_v = READING_ERROR_V + pack.ohm * max(-current_a, 0.0)
    lowest_v, highest_v = np.inf, -np.inf
    for volts in voltage_v:
        if np.isnan(volts):
            return
        lowest_v, highest_v = min(lowest_v, volts), max(highest_v, volts)
    if highest_v - below_v < pack.knee_v:
        return
    first_least = invert(ocv, 0.0, highest_v - below_v)
    last_least = invert(ocv, 0.0, lowest_v - below_v)
    last_most = invert(ocv, 0.0, lowest_v + above_v)
    for c in range(len(cells)):
        cell, volts = cells[c], voltage_v[c]
        most = invert(ocv, 0.0, volts + above_v)
        lead = (
            invert(ocv, 0.0, volts - below_v) - last_most if volts - below_v >= pack.knee_v else 0.0
        )
        if cell.bled and first_least - most > pack.deadband and not lead > pack.deadband:
            cell.trust, cell.bled = max(cell.trust * LESS_TRUST, LEAST_TRUST), 0.0
        elif lead > pack.deadband:
            if cell.bled and cell.ahead == 0:
                cell.trust, cell.bled = min(cell.trust * MORE_TRUST, 1.0), 0.0
            cell.ahead = max(cell.ahead, cell.trust * lead)
        cell.ahead = min(cell.ahead, most - last_least) if volts > lowest_v else 0.0


def _update(
    settings: Records,
    ocv: Array,
    dt_s: float,
    current_a: float,
    voltage_v: Array,
    bleed_a: Array,
    barred: Array,
    cells: Records,
    bleeding: Array,
) -> None:
    pack, on = settings[0], False
    pack.for_s, pack.samples = pack.for_s + dt_s, pack.samples + 1
    rested = not pack.on and pack.for_s >= PAUSE_S and pack.samples >= PAUSE_SAMPLES
    tired = pack.on and pack.for_s >= BLEED_S and pack.samples >= BLEED_SAMPLES
    if rested and abs(current_a) <= LIGHT_C_RATE * pack.capacity_ah:
        _measure(pack, ocv, current_a, voltage_v, cells)
    for c in range(len(cells)):
        cell = cells[c]
        if bleed_a[c] > 0 and cell.ahead > 0:
            cell.ahead = max(cell.ahead - bleed_a[c] * dt_s / (3600 * pack.capacity_ah), 0.0)
            cell.bled = 1.0
        # Bleeding a low cell would take from what the pack has left to give.
        wanted = voltage_v[c] > pack.low_v if rested else bleeding[c] > 0 and not tired
        bleeding[c] = wanted and cell.ahead > 0 and not barred[c] > 0
        on |= bleeding[c] > 0
    if on != (pack.on > 0):
        pack.on, pack.for_s, pack.samples = on, 0.0, 0.0


@cache
def _compile() -> Any:
    sample = types.float64, types.float64, given(1), given(1)
    signature = types.none(_PACK.type, given(2), *sample, given(1), _CELL.type, written(1))
    return entry(_update, signature, from_python=True)
