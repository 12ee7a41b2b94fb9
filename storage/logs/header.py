"""Find a table's header among whatever stands above and below it."""

import re
from collections.abc import Iterator
from contextlib import closing
from dataclasses import dataclass
from fnmatch import fnmatchcase
from itertools import islice

from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.lines import MAX_COLUMNS, Blocks, Dialect, dialects
from cellgraph.storage.logs.names import UNITS, meanings, squash
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.values import looks_numeric

MAX_PREAMBLE_LINES = 5000
MAX_PREAMBLE = 2_000_000  # characters
REQUIRED = ("time", "current", "voltage")
_HEAD_ROWS = 500
_HEAD_FIELDS = 200_000
_ANY_UNIT = {unit for units in UNITS.values() for unit in units}


class NoHeaderError(InputError):
    roles = 0  # how many of the required columns the best line had


@dataclass
class Header:
    file: str
    line: int
    start: int  # the line after the names and units
    dialect: Dialect
    names: list[str]
    units: list[str]  # from a row of units, else empty texts
    needs: tuple[str, ...]  # time, a current or a speed, and for a log a voltage
    depth: int  # empty fields before a record, where records are nested in steps and cycles
    rows: list[list[str]]  # the first rows of data, stripped and padded
    widths: list[int]  # their numbers of fields

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.file}:{self.line}: {problem}")

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column]]


def named(names: list[str], wanted: str) -> list[int]:
    """The columns that a user's `--column` value stands for; none if any part is not there."""
    folded = [name.casefold() for name in names]
    if (wanted := wanted.strip().casefold()) in folded:
        return [folded.index(wanted)]
    if "," in wanted:
        parts = [named(names, part) for part in wanted.split(",")]
        return [column for part in parts for column in part] if all(parts) else []
    if span := re.fullmatch(r"([1-9]\d{0,5})(?:-(\d{1,6}))?", wanted):
        first, last = int(span[1]), int(span[2] or span[1])
        return list(range(first - 1, last)) if last <= len(names) else []
    if "*" in wanted:
        pattern = wanted.replace("[", "[[]")
        return [column for column, name in enumerate(folded) if fnmatchcase(name, pattern)]
    key = squash(wanted)
    return [column for column, name in enumerate(names) if key and squash(name) == key][:1]


def required_columns(
    names: list[str], options: LogOptions, needs: tuple[str, ...] = REQUIRED
) -> dict[str, list[int]]:
    """The candidates for each required role that has any."""
    found: dict[str, list[int]] = {}
    for column, name in enumerate(names):
        for meaning in meanings(name) if not name[:1].isdigit() else ():
            found.setdefault(meaning.role, []).append(column)
    for role, wanted in options.columns.items():
        found[role] = named(names, wanted)
    return {role: found[role] for role in needs if found.get(role)}


def _indent(fields: list[str]) -> int:
    return next((column for column, field in enumerate(fields) if field), len(fields))


def _filled(blocks: Blocks) -> Iterator[tuple[int, str]]:
    for block in blocks:
        for number, line in enumerate(block.lines, block.first):
            if line.strip(' \t,;|"'):
                yield number, line


def find_header(file: str, blocks: Blocks, options: LogOptions, needs: tuple[str, ...]) -> Header:
    """The first line that names a column for each role in `needs`, and has numbers below it."""
    with closing(blocks):
        source = _filled(blocks)
        lines: list[tuple[int, str]] = []
        best: tuple[float, int, list[str], list[str]] = (-1, 1, [], [])
        searched = 0
        for index in range(MAX_PREAMBLE_LINES):
            lines += islice(source, int(index == len(lines)))
            if index == len(lines) or searched > MAX_PREAMBLE:
                break
            number, line = lines[index]
            searched += len(line)
            for dialect in dialects(line):
                names = dialect.fields(line)
                if len(names) > MAX_COLUMNS:
                    raise InputError(
                        f"{file}:{number}: {len(names):,} columns; the limit is {MAX_COLUMNS:,}"
                    )
                found = required_columns(names, options, needs)
                if len(found) == len(needs):
                    wanted = index + min(_HEAD_ROWS, _HEAD_FIELDS // len(names) + 8)
                    lines += islice(source, max(wanted - len(lines), 0))
                    if header := _confirm(file, lines, index, dialect, found):
                        return header
                    searched += 20 * len(line)
                score = 2 * len(found) + (dialect.separator != " ") * (1 - 1 / len(names))
                if score > best[0]:
                    best = score, number, names, [one for one in needs if one not in found]
    raise _explain(file, *best[1:], options)


def _confirm(
    file: str,
    lines: list[tuple[int, str]],
    index: int,
    dialect: Dialect,
    found: dict[str, list[int]],
) -> Header | None:
    def is_data(fields: list[str]) -> bool:
        return all(
            any(column < len(fields) and looks_numeric(fields[column]) for column in found[role])
            for role in found
            if role != "time"
        )

    number, names = lines[index][0], dialect.fields(lines[index][1])
    below = [dialect.fields(line) for _, line in lines[index + 1 : index + _HEAD_ROWS]]
    start, units = number + 1, []
    if is_data(names):  # no header: the user gave the columns by number
        start, below = number, [names, *below]
        names = [f"column {column}" for column in range(1, len(names) + 1)]
    elif below and not is_data(below[0]):
        has_unit = any(squash(field) in _ANY_UNIT for field in below[0])
        if has_unit and not any(map(looks_numeric, below[0])):
            start, units = lines[index + 1][0] + 1, below.pop(0)
        if any(len(required_columns(row, LogOptions())) == len(REQUIRED) for row in below[:1]):
            return None  # this line only describes the table that follows
    above = dialect.fields(lines[index - 1][1]) if index else []
    of_steps = re.search("step|工步", squash("".join(above[:6])))
    nested = _indent(above) < _indent(names) and of_steps
    depth = _indent(names) if nested else 0
    if not (rows := [row for row in below if _indent(row) >= depth and is_data(row)]):
        depth, rows = 0, [row for row in below if is_data(row)]
    if not rows or (dialect.separator == " " and len(rows[0]) != len(names)):
        return None
    padding = [""] * len(names)
    widths = [len(row) for row in rows]
    rows = [row + padding[len(row) :] for row in rows]
    return Header(
        file, number, start, dialect, names, units + padding, tuple(found), depth, rows, widths
    )


def _explain(
    file: str, line: int, names: list[str], missing: list[str], options: LogOptions
) -> NoHeaderError:
    if not names:
        error = NoHeaderError(f"{file}: it is empty")
    elif len(re.findall(r"[\x01-\x08\x0e-\x19]", "".join(names))) > 2:
        error = NoHeaderError(f"{file}: it is not text; export it as CSV, text or xlsx")
    elif not missing:
        error = NoHeaderError(f"{file}:{line}: no rows of numbers follow this header")
    else:
        listed = ", ".join(excerpt(name, 30) for name in names[:40]) + "..." * (len(names) > 40)
        given: dict[str, str] = {
            role: f" {excerpt(name)}" for role, name in options.columns.items()
        }
        lacking = " or ".join(f"{role} column{given.get(role, '')}" for role in missing)
        fix = " ".join(f"--column {role}=NAME" for role in missing)
        error = NoHeaderError(
            f"{file}:{line}: no {lacking} among {listed}; give a name or a number from 1 with {fix}"
            + (", or the code page with --encoding" if not "".join(names).isascii() else "")
        )
    error.roles = len(REQUIRED) - len(missing) if names else -1
    return error
