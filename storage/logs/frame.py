"""A data frame, or a mapping of columns, as the lines of a table."""

from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.storage.logs.base import Log
from cellgraph.storage.logs.lines import ROWS, Block, Blocks, as_field
from cellgraph.storage.logs.naming import REQUIRED
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.tables import open_table

NAME = Path("the data")


def open_frame(data: Any, options: LogOptions) -> Log:
    given = [(str(name), data[name]) for name in getattr(data, "columns", data)]
    index = getattr(data, "index", None)
    if index is not None and (index.name or index.dtype.kind in "Mm"):
        given.insert(0, (str(index.name or "time"), index))
    columns = [part for name, values in given for part in _plain(name, values)]
    if len({len(values) for _, values in columns}) != 1:
        raise InputError(f"{NAME} needs columns that are equally long")
    return open_table(NAME, partial(_blocks, columns), options, REQUIRED)


def _plain(name: str, values: Any) -> list[tuple[str, np.ndarray]]:
    """With dates and durations in a form that says what they are, and a matrix as its columns."""
    kind = getattr(getattr(values, "dtype", None), "kind", "")
    if kind == "m":
        seconds = np.asarray(values, "m8[ns]") / np.timedelta64(1, "s")
        return [(f"{name.removesuffix('_s')} (s)", seconds)]
    if kind == "M":
        zone: Any = "UTC" if getattr(values.dtype, "tz", None) else "naive"
        dates = np.datetime_as_string(np.asarray(values, "M8[us]"), timezone=zone)
        return [(name.removesuffix("_s"), np.where(dates == "NaT", "", dates))]
    if (array := np.asarray(values)).ndim == 1:
        return [(name, array)]
    if array.ndim != 2:
        return []
    unit = {"voltage_v": "v", "temperature_c": "c"}.get(name, name)
    return [(f"cell_{cell}_{unit}", column) for cell, column in enumerate(array.T, 1)]


def _blocks(columns: list[tuple[str, np.ndarray]]) -> Blocks:
    yield Block(0, ["\t".join(as_field(name) for name, _ in columns)])
    for first in range(0, len(columns[0][1]), ROWS):
        parts = (values[first : first + ROWS].tolist() for _, values in columns)
        yield Block(first + 1, ["\t".join(map(_field, row)) for row in zip(*parts, strict=True)])


def _field(value: Any) -> str:
    return "" if value is None else as_field(str(value))
