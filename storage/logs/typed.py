"""Columns that already have a type: those of Parquet files, ROS bags and data frames.

Their numbers and dates go to the log as arrays. Only the first rows are also written as text, so
that names, units and signs are settled by the same rules as in any other table.
"""

from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.storage.logs.lines import MAX_COLUMNS, ROWS, Block, Blocks, as_field
from cellgraph.storage.logs.names import meanings
from cellgraph.storage.logs.records import LateColumns

_BLOCK_VALUES = 1_000_000


@dataclass(frozen=True)
class TypedColumn:
    name: str
    values: np.ndarray  # (T,) numbers, datetime64, timedelta64, or objects with None for "missing"
    in_utc: bool = False  # dates that had a zone

    @property
    def is_date(self) -> bool:
        return self.values.dtype.kind == "M"

    def numbers(self) -> Array | None:
        """Durations and dates in seconds, the latter since 1970. None for text."""
        values, kind = self.values, self.values.dtype.kind
        if kind in "Mm":
            since = values - np.datetime64(0, "s") if self.is_date else values
            return np.asarray(since / np.timedelta64(1, "s"))
        if values.dtype == np.float32:
            return _as_written(values)
        return values.astype(float) if kind in "fiu" else None

    def texts(self) -> list[str]:
        if self.is_date:
            dates = np.datetime_as_string(self.values, "us", "UTC" if self.in_utc else "naive")
            return list(np.where(dates == "NaT", "", dates).tolist())
        numbers = None if self.values.dtype.kind in "iu" else self.numbers()
        if numbers is not None:
            return [repr(one).removesuffix(".0").replace("nan", "") for one in numbers.tolist()]
        return ["" if one is None else as_field(str(one)) for one in self.values.tolist()]


def _as_written(values: np.ndarray) -> Array:
    """Single precision holds 3.3 as 3.29999995, and the marker 655.35 as 655.349976."""
    with np.errstate(all="ignore"):
        exact = values.astype(float)
        scale = 10.0 ** (6 - np.floor(np.log10(np.abs(exact))))
        short = np.round(exact * scale) / scale
        return np.where(short.astype(np.float32) == values, short, exact)


class TypedBlock(Block):
    def __init__(self, first: int, columns: list[TypedColumn]) -> None:
        self.first, self.columns, self.notes = first, columns, []

    def __len__(self) -> int:
        return len(self.columns[0].values)

    @cached_property
    def lines(self) -> list[str]:  # type: ignore[override]
        return list(map("\t".join, zip(*(one.texts() for one in self.columns), strict=True)))

    def line(self, number: int) -> str:
        row = slice(number - self.first, number - self.first + 1)
        parts = [TypedColumn(one.name, one.values[row], one.in_utc) for one in self.columns]
        return TypedBlock(number, parts).lines[0]


def rows_per_block(columns: int) -> int:
    return max(min(ROWS, _BLOCK_VALUES // max(columns, 1)), 1)


def check_width(where: object, columns: int) -> None:
    if columns > MAX_COLUMNS:
        raise InputError(f"{where}: {columns:,} columns; the limit is {MAX_COLUMNS:,}")


def typed_blocks(batches: Iterable[list[TypedColumn]]) -> Blocks:
    """The first batch's names as line 0, and then the batches, with their rows counted from 1."""
    names: list[str] = []
    first, late = 1, LateColumns()
    for columns in batches:
        if not columns or not len(columns[0].values):
            continue
        if not names:
            names = [column.name for column in columns]
            yield Block(0, ["\t".join(map(as_field, _headings(columns)))])
        block = TypedBlock(first, columns)
        if names != [column.name for column in columns]:  # a list has another length
            found, missing = {one.name: one for one in columns}, np.full(len(block), np.nan)
            block.columns = [found.get(name, TypedColumn(name, missing)) for name in names]
            block.notes = late.notes(found.keys() - set(names), first)
        yield block
        first += len(block)


def _headings(columns: list[TypedColumn]) -> list[str]:
    """Dates and durations are times whatever their names, unless another column is called so."""
    names = [column.name for column in columns]
    timed = any(one.role == "time" for name in names for one in meanings(name))
    for place, column in enumerate(columns):
        if column.values.dtype.kind in "Mm":
            name = column.name.removesuffix("_s") if timed else "time"
            names[place], timed = name if column.is_date else f"{name} (s)", True
    return names
