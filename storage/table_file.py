"""A table of numbers written in pieces: as Parquet if the file's name says so, else as CSV."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from cellgraph.common.files import replacing
from cellgraph.common.imports import import_extra
from cellgraph.common.samples import Array
from cellgraph.storage.table import csv_header, csv_rows

VERSION = 1  # in a Parquet file's metadata
GROUP_ROWS = 100_000  # a row group: large enough to compress well, and a few MB of memory

Write = Callable[[Array], object]


def table_library(path: Path) -> Any:
    """pyarrow's Parquet module if `path` needs it. `InputError` if that is not installed."""
    is_parquet = path.suffix.lower() == ".parquet"
    return import_extra("pyarrow.parquet", "parquet") if is_parquet else None


@contextmanager
def table_file(path: Path, names: Sequence[str]) -> Iterator[Write]:
    """A call that adds rows. The file takes the place of `path` only if the block succeeds."""
    parquet = table_library(path)
    with replacing(path) as file:
        if parquet:
            with _parquet_file(parquet, file, names) as write:
                yield write
        else:
            file.write(csv_header(names))
            yield lambda rows: file.write(csv_rows(rows))


@contextmanager
def _parquet_file(parquet: Any, file: BinaryIO, names: Sequence[str]) -> Iterator[Write]:
    arrow = import_extra("pyarrow", "parquet")
    kinds = [arrow.int32() if name == "cell" else arrow.float64() for name in names]
    schema = arrow.schema(zip(names, kinds, strict=True), {"cellgraph.version": str(VERSION)})
    waiting: list[Array] = []

    def flush() -> None:
        table = np.concatenate(waiting).T
        arrays = [arrow.array(column, from_pandas=True) for column in table]  # NaN becomes null
        writer.write_table(arrow.table(arrays, names=list(names)).cast(schema))
        waiting.clear()

    def write(rows: Array) -> None:
        waiting.append(rows)
        if sum(map(len, waiting)) >= GROUP_ROWS:
            flush()

    with parquet.ParquetWriter(file, schema, compression="zstd") as writer:
        yield write
        if waiting:
            flush()
