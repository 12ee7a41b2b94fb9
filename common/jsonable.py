"""Values as JSON can hold them."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np


def jsonable(value: Any, decimals: int | None = None) -> Any:
    """`value` with lists for arrays and None for NaN and infinity, rounded if asked."""
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {key: jsonable(item, decimals) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [jsonable(item, decimals) for item in value]
    if isinstance(value, float):
        if not math.isfinite(value):
            return None
        return value if decimals is None else round(value, decimals)
    return value
