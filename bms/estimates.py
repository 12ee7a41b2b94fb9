"""The SOC nodes' output as the guard uses it: a row for each of five fields, a column per cell."""

from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np

from cellgraph.common.samples import Array

ESTIMATES = ("soc", "soc_std", "capacity_ah", "capacity_std_ah", "resistance_ohm")
SOC, SOC_STD, CAPACITY, CAPACITY_STD, RESISTANCE = range(5)
ASSUMED_CAPACITY_STD = 0.05  # of the nominal capacity, where the SOC node gives none

Block = Mapping[str, Any]  # `fields` names the rows of `values`


def reported(block: Block | None, cells: int) -> Array:
    """NaN where the block has no such field."""
    if block and tuple(block["fields"][: len(ESTIMATES)]) == ESTIMATES:
        return np.asarray(block["values"][: len(ESTIMATES)])
    estimates = np.full((len(ESTIMATES), cells), np.nan)
    for row, name in enumerate(ESTIMATES):
        if block and name in block["fields"]:
            estimates[row] = block["values"][block["fields"].index(name)]
    return estimates


def completed(estimates: Array, nominal_ah: float, assumed_soc_std: float) -> Array:
    """With assumptions in the place of what is absent or absurd. Such a SOC becomes NaN."""
    assumed, least, most = _ranges(estimates.shape[1], nominal_ah, assumed_soc_std)
    return np.where((estimates >= least) & (estimates <= most), estimates, assumed)


@lru_cache(4)
def _ranges(cells: int, capacity_ah: float, soc_std: float) -> tuple[Array, ...]:
    assumed = [np.nan, soc_std, capacity_ah, ASSUMED_CAPACITY_STD * capacity_ah, np.nan]
    rows = [assumed, [-1, 0, 1e-6 * capacity_ah, 0, 0], [2, 1e9, 1e9, 1e9, 1e9]]
    # Full size, because broadcasting costs more than the comparisons do.
    return tuple(np.repeat(np.array(rows)[..., None], cells, 2))
