"""A data frame, or a mapping of columns, as typed columns."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.storage.logs.base import Log
from cellgraph.storage.logs.lines import Blocks
from cellgraph.storage.logs.naming import REQUIRED
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.records import numbered
from cellgraph.storage.logs.tables import open_table
from cellgraph.storage.logs.typed import TypedColumn, rows_per_block, typed_blocks

NAME = Path("the data")
# In Python a matrix under one of these names has a column for each cell.
_PER_CELL = {"voltage_v": "v", "temperature_c": "temperature_c", "bleed_a": "bleed_a"}


def open_frame(data: Any, options: LogOptions) -> Log:
    columns = [part for name, values in _named(data) for part in _typed(name, values)]
    lengths = {len(column.values) for column in columns if column.values.ndim}
    if len(lengths) != 1:
        raise InputError(f"{NAME} needs columns that are equally long")
    shape = (lengths.pop(),)
    columns = [replace(one, values=np.broadcast_to(one.values, shape)) for one in columns]
    return open_table(NAME, partial(_blocks, columns), options, REQUIRED)


def _named(data: Any) -> Iterator[tuple[str, Any]]:
    """The levels of pandas' index that say something, and then the columns."""
    index: Any = getattr(data, "index", None)
    for depth in range(getattr(index, "nlevels", 0)):
        level = index.get_level_values(depth)
        if level.name is not None or level.dtype.kind in "Mm":
            yield str(level.name or "index"), level
    if hasattr(data, "items"):
        pairs = data.items()
    else:
        names = getattr(data, "column_names", None) or getattr(data, "columns", data)
        pairs = ((name, data[name]) for name in names)
    for name, values in pairs:
        yield " ".join(map(str, name)) if isinstance(name, tuple) else str(name), values


def _typed(name: str, values: Any) -> list[TypedColumn]:
    """A matrix, or a column of equally long lists, gives several columns."""
    kind = getattr(values, "dtype", getattr(values, "type", None))
    if getattr(kind, "tz", None) or getattr(kind, "time_zone", None):
        return [TypedColumn(name, np.asarray(values, "M8[us]"), in_utc=True)]
    try:
        if np.ma.isMaskedArray(values):
            values = np.ma.filled(values.astype(float), np.nan)
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):
            array = np.where(values.isna(), None, array)  # type: ignore[call-overload]
        if array.dtype == object and array.ndim == 1 and len(array) and np.ndim(array[0]) == 1:
            array = np.array(array.tolist(), float)
    except (TypeError, ValueError):
        raise InputError(f"{NAME}: the rows of '{name}' must be equally long") from None
    if array.ndim < 2:
        return [TypedColumn(name, array)]
    parts = enumerate(array.T if array.ndim == 2 else (), 1)
    if name in _PER_CELL:
        return [TypedColumn(f"cell_{cell}_{_PER_CELL[name]}", part) for cell, part in parts]
    return [TypedColumn(numbered(name, count), part) for count, part in parts]


def _blocks(columns: list[TypedColumn]) -> Blocks:
    rows = rows_per_block(len(columns))
    return typed_blocks(
        [replace(column, values=column.values[first : first + rows]) for column in columns]
        for first in range(0, len(columns[0].values), rows)
    )
