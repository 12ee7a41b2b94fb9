"""What the learner keeps from one fit to the next, and the older form of its saved state."""

import math
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.learning.size import Size

STATE_VERSION = 2


@dataclass
class Kept:
    # Each cell's own capacity and its std: from before these rows, and for the next.
    expected: Array
    next_expected: Array
    rows_since: int = 0
    new_rows: int = 0
    fit_now: bool = False
    # The range of voltages at rest in the last fit, and whether the pack has left it.
    fitted_v: list[float] = field(default_factory=lambda: [-math.inf, math.inf])
    new_ground: bool = False
    full_hours: float = math.nan  # when an operator last said that the pack was full
    measured_hours: float = math.nan  # when a capacity was last tested, or counted to empty
    unix_s: float = math.nan  # the last sample's date


def from_version_1(state: dict[str, Any]) -> dict[str, Any]:
    """Its solution had other unknowns, so the rows are fitted afresh."""
    kept = dict(state["kept"])
    size = zip(fields(Size), [kept.pop("size"), *kept.pop("best").tolist()], strict=False)
    return state | {"kept": kept, "size": {f.name: v for f, v in size}, "solution": None}


def copied(values: dict[str, Any]) -> dict[str, Any]:
    return {key: np.array(v) if isinstance(v, np.ndarray) else v for key, v in values.items()}
