"""A Parquet file as the lines of a table."""

import io
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.text import File, open_binary
from cellgraph.storage.logs.lines import ROWS, Block, Blocks, as_field
from cellgraph.storage.logs.records import record_blocks


def parquet_blocks(path: File) -> Blocks:
    arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
    with open_binary(path) as file:
        try:
            # Without threads, since a launch forks after it has looked into the log.
            table = parquet.ParquetFile(file, buffer_size=1 << 16, pre_buffer=False)
            batches = (_plain(one, arrow) for one in table.iter_batches(ROWS, use_threads=False))
            if any(arrow.types.is_nested(field.type) for field in table.schema_arrow):
                rows = (row for batch in batches for row in batch.to_pylist())
                yield from record_blocks(enumerate(rows, 1))
            else:
                yield from _flat_blocks(batches)
        except (arrow.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{path}: not a readable Parquet file ({error}); copy it again"
            ) from None


def _plain(batch: Any, arrow: Any) -> Any:
    """The batch with dates and durations in a form that says what they are, and no raw bytes."""
    kinds, compute = arrow.types, import_extra("pyarrow.compute", "parquet")
    names, columns = [], []
    for name, column in zip(batch.schema.names, batch.columns, strict=True):
        if kinds.is_dictionary(column.type):
            column = column.dictionary_decode()
        if name == "__index_level_0__" and kinds.is_temporal(column.type):  # pandas' unnamed index
            name = "time"
        if kinds.is_duration(column.type):
            name, column = f"{name.removesuffix('_s')} ({column.type.unit})", column.cast("int64")
        elif kinds.is_timestamp(column.type):
            column = column.cast(arrow.timestamp(column.type.unit, column.type.tz and "UTC"))
            column = column.cast("string")
        elif kinds.is_string(column.type) or kinds.is_large_string(column.type):
            column = compute.replace_substring_regex(column, r'[\t\r\n"]', " ")
        elif "binary" in str(column.type):
            continue
        names.append(name)
        columns.append(column)
    return arrow.RecordBatch.from_arrays(columns, names)


def _flat_blocks(batches: Any) -> Blocks:
    csv = import_extra("pyarrow.csv", "parquet")
    style = csv.WriteOptions(include_header=False, delimiter="\t", quoting_style="none")
    first = 1
    for batch in batches:
        if first == 1:
            yield Block(0, ["\t".join(map(as_field, batch.schema.names))])
        csv.write_csv(batch, text := io.BytesIO(), style)
        yield Block(first, text.getvalue().decode().removesuffix("\n").split("\n"))
        first += len(batch)
