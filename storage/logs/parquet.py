"""A Parquet file as typed columns."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.text import File, excerpt, open_binary
from cellgraph.storage.logs.lines import Blocks
from cellgraph.storage.logs.records import numbered
from cellgraph.storage.logs.typed import TypedColumn, check_width, rows_per_block, typed_blocks

MAX_TEXT = 10_000  # bytes in one value
MAX_PACKED_TEXT = 50_000_000  # bytes in a row group, where they are packed as no real text is
_PACKED = 100  # times


def parquet_blocks(path: File) -> Blocks:
    arrow, parquet = import_extra("pyarrow", "parquet"), import_extra("pyarrow.parquet", "parquet")
    with open_binary(path) as file:
        try:
            metadata = parquet.read_metadata(file)
            width, texts = _survey(path, metadata)
            # A text that repeats is kept once. No threads, since a launch forks after this.
            table = parquet.ParquetFile(
                file,
                metadata=metadata,
                read_dictionary=texts,
                buffer_size=1 << 16,
                pre_buffer=False,
            )
            for first_row in table.iter_batches(1, use_threads=False):
                _columns(path, first_row)  # an over-long text is refused before it is multiplied
                break
            batches = table.iter_batches(rows_per_block(width), use_threads=False)
            yield from typed_blocks(_columns(path, batch) for batch in batches)
        except (arrow.ArrowException, OSError, UnicodeError) as error:
            raise InputError(
                f"{path}: not a readable Parquet file ({error}); copy it again"
            ) from None


def _survey(path: File, metadata: Any) -> tuple[int, list[str]]:
    """The most values in a row, and the columns of text that can be read as dictionaries.

    The file's own account of its sizes tells what is too large before anything is unpacked.
    """
    width, as_dictionary = 0, dict[str, bool]()
    for group in map(metadata.row_group, range(metadata.num_row_groups)):
        chunks = list(map(group.column, range(group.num_columns)))
        width = max(width, sum(chunk.num_values for chunk in chunks) // max(group.num_rows, 1))
        check_width(path, width)
        packed = 0
        for chunk in (one for one in chunks if "BYTE_ARRAY" in one.physical_type):
            name, size = chunk.path_in_schema, chunk.total_uncompressed_size
            if size > MAX_TEXT * (chunk.num_values + 1):
                raise _too_long(path, name)
            packed += size * (size > _PACKED * chunk.total_compressed_size)
            plain = chunk.physical_type == "BYTE_ARRAY" and "DELTA" not in str(chunk.encodings)
            as_dictionary[name] = as_dictionary.get(name, True) and plain
        if packed > MAX_PACKED_TEXT:
            raise InputError(
                f"{path}: its texts unpack to more than the limit of {MAX_PACKED_TEXT:,} bytes in "
                "a row group; save it without them"
            )
    return width, [name for name, plain in as_dictionary.items() if plain]


def _too_long(path: File, name: str) -> InputError:
    return InputError(
        f"{path}: {excerpt(name)} holds a text longer than the limit of {MAX_TEXT:,} bytes; "
        "save it without that column"
    )


def _columns(path: File, batch: Any) -> list[TypedColumn]:
    arrow = import_extra("pyarrow", "parquet")
    kinds, compute = arrow.types, import_extra("pyarrow.compute", "parquet")

    def flatten(name: str, column: Any) -> Iterator[TypedColumn]:
        kind = column.type
        if kinds.is_struct(kind):
            for field, inner in zip(kind, column.flatten(), strict=True):
                yield from flatten(f"{name}.{field.name}", inner)
        elif kinds.is_list(kind) or kinds.is_large_list(kind) or kinds.is_fixed_size_list(kind):
            lengths = compute.list_value_length(column).fill_null(0).to_numpy()
            check_width(path, longest := int(lengths.max(initial=0)))
            starts, items = np.cumsum(lengths) - lengths, column.flatten()
            for place in range(longest):
                rows = arrow.array(starts + place, mask=lengths <= place)
                yield from flatten(numbered(name, place + 1), items.take(rows))
        elif not kinds.is_nested(kind):
            distinct = column.dictionary if kinds.is_dictionary(kind) else column
            if kinds.is_string(distinct.type) or kinds.is_large_string(distinct.type):
                if (compute.max(compute.binary_length(distinct)).as_py() or 0) > MAX_TEXT:
                    raise _too_long(path, name)
            elif "binary" in str(distinct.type):
                return
            column = column.dictionary_decode() if kinds.is_dictionary(kind) else column
            if kinds.is_date(column.type):  # a day is no instant: its time is in another column
                column = column.cast("string")
            values = column.to_numpy(zero_copy_only=False)
            yield TypedColumn(name, values, in_utc=bool(getattr(column.type, "tz", None)))

    named = zip(batch.schema.names, batch.columns, strict=True)
    return [part for name, column in named for part in flatten(name, column)]
