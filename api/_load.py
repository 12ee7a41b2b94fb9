"""Reads a data frame, or a mapping of arrays, as a load to predict for."""

from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.estimation.prediction.predictor import Load

NEEDED = "time_s, either current_a or power_w, and perhaps temperature_c"
DEMANDS = ("current_a", "power_w")


def read_load(load: Any) -> Load:
    """As in a log, each row's demand has held since the row before."""
    if not hasattr(load, "keys") and not hasattr(load, "columns"):
        raise InputError(f"load must be a data frame or a dict, with {NEEDED}")
    names = [str(name) for name in getattr(load, "columns", load)]
    demands = [name for name in DEMANDS if name in names]
    if len(demands) != 1:
        raise InputError(f"load has {', '.join(names[:20]) or 'no columns'}; it needs {NEEDED}")
    demand = _column(load, demands[0])
    if "time_s" not in names and len(demand) > 1:
        raise InputError(f"load has no time_s; it needs {NEEDED}")
    time_s = _column(load, "time_s") if "time_s" in names else np.zeros(1)
    temperature_c = _column(load, "temperature_c") if "temperature_c" in names else [np.nan]
    for name, values in (demands[0], demand), ("temperature_c", temperature_c):
        if len(values) not in (1, len(time_s)):
            raise InputError(f"load has {len(values)} {name} for {len(time_s)} time_s")
    for name, values in (demands[0], demand), ("time_s", time_s):
        if len(rows := np.flatnonzero(~np.isfinite(values))):
            raise InputError(f"the load's {name} is not a number in row {rows[0]}")
    if (
        np.less(temperature_c, TEMPERATURE_C[0]) | np.greater(temperature_c, TEMPERATURE_C[1])
    ).any():
        raise InputError("the load's temperature_c holds an impossible value; give it in °C")
    columns = np.broadcast_arrays(_durations_s(time_s), demand, temperature_c)
    return Load(columns[0], columns[1], columns[2], is_power=demands[0] == "power_w")


def _column(load: Any, name: str) -> Array:
    column = load[name]
    try:
        if (kind := getattr(getattr(column, "dtype", None), "kind", None)) in ("M", "m"):
            ticks = np.asarray(column, dtype=f"{kind}8[ns]")
            column = (ticks - ticks[:1]) / np.timedelta64(1, "s")
        values = np.array(column, dtype=float, ndmin=1)
    except (TypeError, ValueError) as error:
        raise InputError(f"the load's {name} must be numbers: {error}") from None
    if values.ndim != 1 or not len(values):
        raise InputError(f"the load's {name} has shape {values.shape}; give one value per row")
    return values


def _durations_s(time_s: Array) -> Array:
    """The first row lasts as long as the shortest of the others. A lone row lasts for ever."""
    steps_s = np.diff(time_s)
    if len(rows := np.flatnonzero(steps_s < 0)):
        raise InputError(f"the load's time_s goes back in row {rows[0] + 1}; sort the rows")
    if len(steps_s) and not steps_s.any():
        raise InputError("the load's time_s never advances")
    return np.append(steps_s[steps_s > 0].min(initial=np.inf), steps_s)
