"""The data sheets of an xlsx workbook, as blocks of tab-separated lines."""

import datetime
import math
import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import chain, islice, pairwise
from typing import Any

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import import_extra
from cellgraph.common.text import File, open_binary
from cellgraph.storage.logs.header import Header, NoHeaderError, find_header
from cellgraph.storage.logs.lines import Blocks, as_blocks, as_field
from cellgraph.storage.logs.names import meanings
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.values import duration, is_number

MAX_LOADED_BYTES = 200_000_000  # of the parts that cannot be streamed
_SAMPLES = re.compile(r"record|detail|channel", re.IGNORECASE)  # Neware's and Arbin's names
_RECORDS = re.compile(r"record|detail(?!temp|vol)", re.IGNORECASE)
_TEMPERATURES = re.compile(r"(aux|detail)temp", re.IGNORECASE)
_SUMMARY = re.compile(r"statis|summary|^(step|cycle)s?$", re.IGNORECASE)


@contextmanager
def _open(path: File) -> Iterator[Any]:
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
        return as_field(value)
    return "" if value is None else str(value)


def _blocks(sheet: Any) -> Blocks:
    sheet.reset_dimensions()  # some exporters declare them wrongly
    return as_blocks("\t".join(map(_text, row)) for row in sheet.iter_rows(values_only=True))


def first_sheet_blocks(path: File, name: str | None) -> Blocks:
    with _open(path) as book:
        yield from _blocks(book.worksheets[0] if name is None else book[name])


def data_sheets(path: File, options: LogOptions, needs: tuple[str, ...]) -> dict[str, Header]:
    """The sheet with the samples and those that continue it."""
    with _open(path) as book:
        sheets = {sheet.title: sheet for sheet in book.worksheets}
        if options.sheet is not None:
            if options.sheet not in sheets:
                hint = suggest(options.sheet, sheets)
                raise InputError(f"{path}: no sheet '{options.sheet}'; {hint}")
            sheets = {options.sheet: sheets[options.sheet]}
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
    for (name, before), (other, header) in pairwise(found.items()):
        if not _continues(before, header):
            raise InputError(
                f"{path}: the sheets '{name}' and '{other}' hold separate logs; "
                "choose one with --sheet NAME"
            )
    return found


def _continues(before: Header, header: Header) -> bool:
    """Whether a sheet starts after another. Channels run side by side, so dates tell least."""
    if header.names != before.names:
        return False
    marks = [
        (meaning.role != "record", meaning.rank, index)
        for index, name in enumerate(header.names)
        for meaning in meanings(name)
        if meaning.role in ("record", "time") and meaning.kind != "step"
    ]
    index = min(marks, default=(0,))[-1]
    last, first = before.rows[-1][index], header.rows[0][index]
    if is_number(last) and is_number(first):
        return float(first) >= float(last)
    if math.isfinite(gap_s := duration(first) - duration(last)):
        return gap_s >= 0
    return first > last


def _lines(sheet: Any) -> Iterator[str]:
    return chain.from_iterable(block.lines for block in _blocks(sheet))


def _has(name: str, role: str) -> bool:
    return any(meaning.role == role for meaning in meanings(name))


def _temperatures(book: Any) -> Iterator[list[str]]:
    """Neware's sheets of temperatures as one table, with the record number first."""
    names: list[str] = []
    for sheet in book.worksheets:
        if _TEMPERATURES.match(sheet.title):
            rows = (line.split("\t") for line in _lines(sheet))
            header = next((row for row in islice(rows, 5) if _has(row[0], "record")), [])
            columns = [0, *(at for at, name in enumerate(header) if _has(name, "temperature"))]
            if len(columns) > 1 and names in ([], header):
                for row in chain([header] * (not names), rows):
                    yield [row[at] if at < len(row) else "" for at in columns]
                names = header


def _beside(lines: Iterator[str], header: Header, side: Iterator[list[str]]) -> Iterator[str]:
    """The lines, each with the fields of the row in `side` that has its record number."""
    yield from islice(lines, header.line - 1)
    names, width = next(side, None), len(header.names)
    if not names:
        yield from lines
        return
    yield "\t".join([next(lines), *names[1:]])
    rows = ((float(row[0]), row[1:]) for row in side if is_number(row[0]))
    blank = [""] * (len(names) - 1)
    record, readings = -math.inf, blank
    for line in lines:
        fields = line.split("\t")
        wanted = float(fields[0]) if is_number(fields[0]) else math.nan
        while record < wanted:
            record, readings = next(rows, (math.inf, blank))
        padded = (fields + [""] * width)[:width]
        yield "\t".join(padded + (readings if record == wanted else blank))


def workbook_blocks(path: File, sheets: dict[str, Header]) -> Blocks:
    """Lines are numbered on through the sheets."""
    (name, header), *others = sheets.items()
    with _open(path) as book:
        rest = (islice(_lines(book[other]), one.start - 1, None) for other, one in others)
        lines: Iterator[str] = chain(_lines(book[name]), chain.from_iterable(rest))
        records = [one for one in book.sheetnames if _RECORDS.match(one)]
        # With several channels in a book there is no telling whose the temperatures are.
        if _has(header.names[0], "record") and records == list(sheets):
            lines = _beside(lines, header, _temperatures(book))
        yield from as_blocks(lines)
