"""The default model's equations. The SOC filters, the learner and `fit` all call these.

    V = OCV(y) + deviation(y) + M · side + scale · Σ R_j · i_j + wiring · I + reading
    y = soc + shift · taper(soc) + diffusion · i_lagging

Each works in compiled code, and those without a branch work on arrays as well.
"""

from collections.abc import Sequence
from functools import cache
from typing import Any, TypeVar

import numpy as np
from numba import types

from cellgraph.common.samples import Array
from cellgraph.estimation import tuning
from cellgraph.estimation.native.jit import compiled, entry, given, written

Value = TypeVar("Value", float, Array)
DEVIATION_KNOTS = np.linspace(0, 1, 8)  # the SOCs at which a cell's deviation is given


@compiled
def decay(x: float) -> float:
    """exp(-x) to within 0.001, several times faster."""
    x = 0.25 * x
    root = 1 / (1 + x * (1 + x * (0.5 + x * (1 / 6))))
    return (root * root) * (root * root)


@compiled
def lag(before: float, mean: float, time_constants: float) -> float:
    """A first-order lag, such as a branch's current, after `mean` has held for so long."""
    return mean + (before - mean) * decay(time_constants)


@compiled
def hysteresis(wide: float, narrow: float, swing: float) -> tuple[float, float]:
    """Both states, from -1 to 1, after a move in SOC of `swing` times half of `hysteresis_soc`."""
    narrow += swing / tuning.NARROW_HYSTERESIS
    return min(max(wide + swing, -1.0), 1.0), min(max(narrow, -1.0), 1.0)


@compiled
def side(wide: Value, narrow: Value, narrow_share: float) -> Value:
    """Where the cell is between its discharge curve, -1, and its charge curve, 1."""
    return wide + narrow_share * (narrow - wide)


@compiled
def taper(shape: Array, soc: Value) -> Value:
    """How far a cell's curve moves at this SOC, per unit of its shift."""
    peak, end, height = shape[0], shape[1], shape[2]
    return height * np.maximum(np.minimum(soc / peak, (end - soc) / (end - peak)), 0.0)


def follow(
    dt_s: Array, mean_a: Array, swing: Array, time_constants_s: Sequence[float]
) -> tuple[Array, Array]:
    """From rest, the wide hysteresis state and each branch's current at every sample of a log."""
    out = np.zeros((1 + len(time_constants_s), 1 + len(dt_s)))
    _compile()(dt_s, mean_a, swing, np.array(time_constants_s), out)
    return out[0, 1:], out[1:, 1:]


def _follow(dt_s: Array, mean_a: Array, swing: Array, time_constants_s: Array, out: Array) -> None:
    for k in range(len(dt_s)):
        out[0, k + 1] = hysteresis(out[0, k], 0.0, swing[k])[0]
        for j in range(len(time_constants_s)):
            out[1 + j, k + 1] = lag(out[1 + j, k], mean_a[k], dt_s[k] / time_constants_s[j])


@cache
def _compile() -> Any:
    return entry(_follow, types.none(*[given(1)] * 4, written(2)), from_python=True)
