"""The data sheets of an xlsx workbook, as blocks of tab-separated lines."""

import datetime
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import import_extra
from cellgraph.common.text import open_binary
from cellgraph.storage.logs.header import Header, NoHeaderError, find_header
from cellgraph.storage.logs.lines import Block, Blocks
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.values import is_number

MAX_LOADED_BYTES = 200_000_000  # of the parts that cannot be streamed
_ROWS = 2000
_SAMPLES = re.compile(r"record|detail|channel", re.IGNORECASE)  # Neware's and Arbin's names
_SUMMARY = re.compile(r"statis|summary|^(step|cycle)s?$", re.IGNORECASE)


@contextmanager
def _open(path: Path) -> Iterator[Any]:
    openpyxl = import_extra("openpyxl", "xlsx")
    with open_binary(path) as file:
        try:
            parts = zipfile.ZipFile(file).infolist()
            loaded = sum(part.file_size for part in parts if "worksheets/" not in part.filename)
            if loaded > MAX_LOADED_BYTES:
                raise InputError(
                    f"{path}: its texts and styles exceed the limit of {MAX_LOADED_BYTES:,} bytes; "
                    "save the data sheet as CSV"
                )
            with warnings.catch_warnings():
                warnings.simplefilter("ignore")  # about styles
                book = openpyxl.load_workbook(file, read_only=True, data_only=True)
            yield book
        except InputError:
            raise
        except Exception as error:  # openpyxl lets every parser's errors through
            raise InputError(
                f"{path}: not a readable xlsx workbook ({error}); export it again, or as CSV"
            ) from None


def _text(value: Any) -> str:
    if isinstance(value, datetime.datetime) and value.year <= 1900:  # a duration of over a day
        value -= datetime.datetime(1899, 12, 31)
    if isinstance(value, datetime.timedelta):
        return f"0:00:{value.total_seconds():.6f}"
    if isinstance(value, str):
        return " ".join(value.replace('"', "").split())
    return "" if value is None else str(value)


def _blocks(sheet: Any) -> Blocks:
    sheet.reset_dimensions()  # some exporters declare them wrongly
    rows = iter(sheet.iter_rows(values_only=True))
    first = 1
    while lines := ["\t".join(map(_text, row)) for row in islice(rows, _ROWS)]:
        yield Block(first, lines)
        first += len(lines)


def data_sheets(path: Path, options: LogOptions, needs: tuple[str, ...]) -> list[tuple[str, int]]:
    """The sheet with the samples and those that continue it, each with the rows to pass over."""
    with _open(path) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None:
            if options.sheet not in sheets:
                hint = suggest(options.sheet, sheets)
                raise InputError(f"{path}: no sheet '{options.sheet}'; {hint}")
            return [(options.sheet, 0)]
        found: dict[str, Header] = {}
        failures = []
        for name, sheet in sheets.items():
            try:
                found[name] = find_header(f"{path}[{name}]", _blocks(sheet), options, needs)
            except NoHeaderError as error:
                failures.append(error)
    found = {name: one for name, one in found.items() if not _SUMMARY.search(name)} or found
    found = {name: one for name, one in found.items() if _SAMPLES.match(name)} or found
    if not found:
        raise max(failures, key=lambda error: error.roles, default=InputError(f"{path}: no sheet"))
    (name, first), *others = found.items()
    for other, header in others:
        starts = first.rows[0][0], header.rows[0][0]
        numbered = all(map(is_number, starts))
        later = float(starts[1]) > float(starts[0]) if numbered else starts[1] > starts[0]
        if header.names != first.names or not later:
            raise InputError(
                f"{path}: the sheets '{name}' and '{other}' hold separate logs; "
                "choose one with --sheet NAME"
            )
    return [(name, 0), *((other, header.start - 1) for other, header in others)]


def workbook_blocks(path: Path, sheets: list[tuple[str, int]]) -> Blocks:
    """Lines are numbered on through the sheets."""
    with _open(path) as book:
        first = 1
        for name, skipped in sheets:
            lines = islice(chain.from_iterable(b.lines for b in _blocks(book[name])), skipped, None)
            while part := list(islice(lines, _ROWS)):
                yield Block(first, part)
                first += len(part)
