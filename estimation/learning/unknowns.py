"""Where the fit keeps its unknowns.

Charge is in nameplate capacities, current in C and resistance in volts per C, so that every
number is the same for all sizes of cell.
"""

from itertools import accumulate

import numpy as np

from cellgraph.estimation.circuit import DEVIATION_KNOTS
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.rows import PATHS

# The OCV's knots are closest at the ends, where it bends most.
KNOTS = np.concatenate(
    [
        [-0.08, -0.04],
        np.arange(-0.02, 0.11, 0.01),
        np.arange(0.12, 0.95, 0.02),
        [0.955, 0.965, 0.972],
        np.arange(0.978, 1.011, 0.004),
        [1.02, 1.06],
    ]
)
COARSE = np.array([0.0, 0.08, 0.16, 0.3, 0.5, 0.7, 0.85, 0.95, 1.0])  # of the resistances
# The hysteresis needs more: what it cannot follow passes for a gain that differs in a charge.
MEDIUM = np.linspace(0, 1, 26)


def _slices(**sizes: int) -> list[slice]:
    ends = list(accumulate(sizes.values()))
    return [slice(end - size, end) for size, end in zip(sizes.values(), ends, strict=True)]


# Shared by the string. Resistances are logarithms of factors on the cell file's.
OCV, HYSTERESIS, SHAPE, PATH, DRIFT, _SINGLE = _slices(
    ocv=len(KNOTS), hysteresis=len(MEDIUM), shape=len(COARSE), path=PATHS, drift=4, single=5
)
NARROW_SHARE, SERIES_ACTIVATION, ACTIVATION, DIFFUSION, SIZE = range(_SINGLE.start, _SINGLE.stop)
# The newest stretch's sensor: the older rows' further drift, and a share of its own count.
EARLIER_DRIFT, LATER_GAIN, SHARED = range(_SINGLE.stop, _SINGLE.stop + 3)
COUNT_ERRORS = np.r_[DRIFT, EARLIER_DRIFT, LATER_GAIN]
# Each cell's own. Capacity and resistance are logarithms of factors on the string's.
CAPACITY, SHIFT, READING, RESISTANCE, WIRING = range(5)
DEVIATION = slice(WIRING + 1, WIRING + 1 + len(DEVIATION_KNOTS))
OFFSET = DEVIATION.stop
OWN = OFFSET + tuning.DRIFT_KNOTS
