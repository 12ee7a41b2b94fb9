"""Reads a data frame, or a mapping of arrays, as a pack log."""

import logging
import re
from typing import Any

import numpy as np

from cellgraph.common.current_sign import SignCheck
from cellgraph.common.errors import InputError
from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.storage.logs import Chunk
from cellgraph.storage.logs.base import as_mean_cell
from cellgraph.storage.logs.dates import from_local, plausible

log = logging.getLogger("cellgraph")

NEEDED = "time_s, current_a, and voltage_v or cell_1_v ... cell_N_v"
PLAIN = re.compile(
    r"(time|unix)_s|(current|bleed)_a|voltage_v|temperature_c|cell_\d+_(v|c|bleed_a)"
)


def has_plain_names(data: Any) -> bool:
    """A frame with further columns may have more to tell a log's reader."""
    names = {str(name) for name in getattr(data, "columns", data)}
    if hasattr(data, "columns") and not all(map(PLAIN.fullmatch, names)):
        return False
    return {"time_s", "current_a"} <= names and bool({"voltage_v", "cell_1_v"} & names)


def read_columns(data: Any, series: int = 1) -> Chunk:
    if not hasattr(data, "keys") and not hasattr(data, "columns"):
        raise InputError(
            f"data must be a data frame, a dict of arrays or a log's path, not a "
            f"{type(data).__name__}; name its columns {NEEDED}"
        )
    names = [str(name) for name in getattr(data, "columns", data)]
    voltage_v = _voltages(data, names)
    time_s, current_a = _numbers(data, names, "time_s"), _numbers(data, names, "current_a")
    if time_s.ndim != 1 or not len(time_s):
        raise InputError(f"time_s must hold one value per sample; its shape is {time_s.shape}")
    if current_a.shape != time_s.shape:
        raise InputError(f"current_a has shape {current_a.shape}, but time_s {time_s.shape}")
    if len(voltage_v) != len(time_s) or not voltage_v.size:
        raise InputError(
            f"the voltages have shape {voltage_v.shape}; for {len(time_s)} samples it must be "
            f"({len(time_s)}, cells), a row per sample"
        )
    _check_time(time_s)
    for name, values in (("current_a", current_a), ("voltage_v", voltage_v)):
        if np.isnan(values).all():
            raise InputError(f"{name} holds no numbers, only NaN")
    sign = SignCheck()
    sign.add(time_s, current_a, voltage_v)
    if sign.problem:
        log.warning("%s. current_a must be positive when charging", sign.problem)
    temperature_c = _temperatures(data, names, voltage_v.shape)
    bleed_a = np.nan_to_num(_per_cell(data, names, "bleed_a", voltage_v.shape, 0.0))
    if (bleed_a < 0).any():
        raise InputError("bleed_a is the current drawn from a cell, so it must be 0 or more")
    chunk = Chunk(time_s, current_a, voltage_v, temperature_c, bleed_a)
    chunk.unix_s = _dates(data, names, time_s)
    return next(as_mean_cell([chunk], series, "the data"))


def _dates(data: Any, names: list[str], time_s: Array) -> Array | None:
    """From `unix_s`, or from a `time_s` that holds dates or Unix times."""
    name = "unix_s" if "unix_s" in names else "time_s"
    kind = getattr(data[name], "dtype", None)
    if getattr(kind, "kind", None) == "M":
        seconds = (np.asarray(data[name], "M8[ns]") - np.datetime64(0, "s")) / np.timedelta64(
            1, "s"
        )
        unix_s = plausible(seconds) if getattr(kind, "tz", None) else from_local(seconds)
    else:
        unix_s = plausible(_numbers(data, names, name))
    if unix_s.shape != time_s.shape:
        raise InputError(f"unix_s has shape {unix_s.shape}, but time_s {time_s.shape}")
    return unix_s if np.isfinite(unix_s).any() else None


def _numbers(data: Any, names: list[str], name: str) -> Array:
    if names.count(name) != 1:
        what = "more than one" if name in names else "no"
        found = ", ".join(names[:20]) or "none"
        raise InputError(f"the data has {what} '{name}' (its columns: {found}); it needs {NEEDED}")
    column = data[name]
    try:
        kind = getattr(getattr(column, "dtype", None), "kind", None)
        if name == "time_s" and kind in ("M", "m"):  # as numbers, they would be nanoseconds
            ticks = np.asarray(column, dtype=f"{kind}8[ns]")
            return np.asarray((ticks - ticks[:1]) / np.timedelta64(1, "s"))
        values = np.array(np.ma.filled(np.ma.asarray(column, dtype=np.float64), np.nan))
    except (TypeError, ValueError) as error:
        raise InputError(f"{name} must be numbers, with NaN for gaps: {error}") from error
    return np.where(np.isfinite(values), values, np.nan)


def _numbered(data: Any, names: list[str], suffix: str) -> Array | None:
    """The columns `cell_1_SUFFIX` ... `cell_N_SUFFIX` side by side, if there are any."""
    count = len({name for name in names if re.fullmatch(rf"cell_\d+_{suffix}", name)})
    if not count:
        return None
    columns = [_numbers(data, names, f"cell_{cell}_{suffix}") for cell in range(1, count + 1)]
    if len({column.shape for column in columns}) > 1 or columns[0].ndim != 1:
        raise InputError(f"cell_1_{suffix} ... cell_{count}_{suffix} must be equally long columns")
    return np.column_stack(columns)


def _voltages(data: Any, names: list[str]) -> Array:
    numbered = _numbered(data, names, "v")  # beside these, a voltage_v would be the whole pack's
    values = _numbers(data, names, "voltage_v") if numbered is None else numbered
    if values.ndim not in (1, 2):
        raise InputError(f"voltage_v must be (samples,) or (samples, cells), not {values.shape}")
    return np.ascontiguousarray(values[:, None] if values.ndim == 1 else values)


def _per_cell(data: Any, names: list[str], name: str, shape: tuple[int, ...], fill: float) -> Array:
    values = _numbered(data, names, {"temperature_c": "c"}.get(name, name))
    if values is None:
        values = _numbers(data, names, name) if name in names else np.array(fill)
    if values.shape not in ((), shape[:1], shape):
        raise InputError(
            f"{name} has shape {values.shape}; give one number, {shape[:1]} for the whole pack, "
            f"or {shape} for each cell"
        )
    return np.broadcast_to(values[:, None] if values.ndim == 1 else values, shape).copy()


def _temperatures(data: Any, names: list[str], shape: tuple[int, ...]) -> Array:
    values = _per_cell(data, names, "temperature_c", shape, np.nan)
    known = values[np.isfinite(values)]
    if len(known) and np.median(known) > 200:
        raise InputError(f"temperature_c is about {np.median(known):.0f}; give it in °C, not K")
    alike = [name for name in names if "temp" in name.lower() and name != "temperature_c"]
    if alike and not len(known):
        log.warning("'%s' is not used; to use it, name it temperature_c", alike[0])
    wild = (values < TEMPERATURE_C[0]) | (values > TEMPERATURE_C[1])
    if wild.any():
        log.warning("ignored an impossible temperature in %d rows", wild.any(axis=1).sum())
    return np.where(wild, np.nan, values)


def _check_time(time_s: Array) -> None:
    if len(rows := np.flatnonzero(np.isnan(time_s))):
        raise InputError(f"time_s is not a number in row {rows[0]}; drop such rows")
    if len(rows := np.flatnonzero(np.diff(time_s) < 0)):
        before, after = time_s[rows[0] : rows[0] + 2]
        raise InputError(
            f"time_s goes back from {before:g} to {after:g} in row {rows[0] + 1}; "
            "sort the rows, or give the time since the start of the whole test"
        )
