"""What the SOC of one pack on a busbar says of another's."""

import numpy as np

from cellgraph.common.samples import Array, Flags
from cellgraph.estimation.cell import Cell

# Strings at one terminal voltage differ by about this much per cell at rest, through their
# hysteresis and their resistances. On a plateau that is any SOC, and there they stay within
# MOST_APART, since each full charge brings them together. Both are standard deviations.
APART_V, MOST_APART = 0.01, 0.05
SIGMAS = 3.0
_SOC = np.linspace(0, 1, 101)


class SocPooling:
    def __init__(self, cell: Cell) -> None:
        rest_v = np.maximum.accumulate(cell.ocv_v(_SOC))
        below, above = (np.interp(rest_v + way * APART_V, rest_v, _SOC) for way in (-1, 1))
        self._apart = np.clip(np.maximum(_SOC - below, above - _SOC), 0.01, MOST_APART)

    def pooled(self, soc: Array, std: Array, linked: Array | Flags) -> tuple[Array, Array]:
        """Each `linked` pack's SOC and its deviation, given that of the surest among them.

        The packs share their curve and their voltage, so the surest one's error is taken to be
        in all. Only what a pack is less sure by can be mended, and equals learn nothing.
        """
        known = np.logical_and(linked, np.isfinite(soc + std))
        if known.sum() < 2:
            return soc, std
        surest = np.where(known, std, np.inf).argmin()
        own = np.where(known, std**2 - std[surest] ** 2, 0.0)
        gap = np.where(known, soc[surest] - soc, 0.0)
        apart = np.interp(soc[surest], _SOC, self._apart) ** 2
        apart = np.maximum(apart, (gap / SIGMAS) ** 2 - own)  # they may really have parted
        gain = own / (own + apart)
        return soc + gain * gap, np.sqrt(std**2 - gain * own)
