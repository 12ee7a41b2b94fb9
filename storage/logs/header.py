"""Find a table's header among whatever stands above and below it."""

import datetime
import re
from collections.abc import Sequence
from contextlib import closing
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice

from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.affixes import with_affixed_cells
from cellgraph.storage.logs.dates import named_zone
from cellgraph.storage.logs.interleaving import find_pack_column, is_sparse
from cellgraph.storage.logs.lines import MAX_COLUMNS, Blocks, Dialect, dialects, filled_lines
from cellgraph.storage.logs.names import ANY_UNIT, split_factor, squash
from cellgraph.storage.logs.naming import REQUIRED, Naming, name_columns, required_columns
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.tools import NO_TOOL, Tool, recognise
from cellgraph.storage.logs.values import has_number, is_number, looks_numeric

MAX_PREAMBLE_LINES = 5000
MAX_PREAMBLE = 2_000_000  # characters
_LOOSE_LINES = 50  # the tools that lengthen names put little above them
_HEAD_ROWS = 500
_HEAD_FIELDS = 200_000

Lines = list[tuple[int, str]]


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
    keys: list[str]  # the names by which the columns' meanings are looked up
    tool: Tool = NO_TOOL
    notes: list[str] = field(default_factory=list)
    zone: datetime.tzinfo | None = None  # of its stamps
    loose: bool = False  # found only by the second, wider search
    sparse: bool = False  # the current and the voltages are in separate rows
    assembled: bool = False  # its rows are samples made from the file's readings, not its lines

    @property
    def place(self) -> str:
        return _place(self.file, self.line)

    @cached_property
    def pack_column(self) -> int | None:
        return None if self.assembled else find_pack_column(self.names, self.keys, self.values)

    def refuse(self, problem: str) -> InputError:
        return InputError(f"{self.place}: {problem}")

    def values(self, column: int) -> list[str]:
        return [row[column] for row in self.rows if row[column]]


def _indent(fields: list[str]) -> int:
    return next((column for column, field in enumerate(fields) if field), len(fields))


def _place(file: str, line: int) -> str:
    return f"{file}:{line}" if line else file


def find_header(
    file: str, blocks: Blocks, options: LogOptions, needs: tuple[str, ...], loose: bool = False
) -> Header:
    """The first line that names a column for each role in `needs`, and has numbers below it.

    With `loose`, names may have affixes, and the current may be formed from other columns.
    """
    with closing(blocks):
        source = filled_lines(blocks)
        lines: Lines = []
        best: tuple[float, int, list[str], list[str]] = (-1, 1, [], [])
        searched = 0
        unfilled: dict[int, list[str]] = {}
        for index in range(_LOOSE_LINES if loose else MAX_PREAMBLE_LINES):
            lines += islice(source, max(index + 2 - len(lines), 0))
            if index == len(lines) or searched > MAX_PREAMBLE:
                break
            number, line = lines[index]
            searched += len(line)
            tool = recognise(line) if index < _LOOSE_LINES else NO_TOOL
            for dialect in dialects(line):
                names = dialect.fields(line)
                if len(names) > MAX_COLUMNS:
                    raise InputError(
                        f"{file}:{number}: {len(names):,} columns; the limit is {MAX_COLUMNS:,}"
                    )
                if loose and dialect.separator == " " != dialects(line)[0].separator:
                    continue  # the words of one long name would pass for columns
                stacked = tool.stacked and _stack(names, dialect, lines[index + 1 : index + 2])
                names = stacked or names
                naming = name_columns(names, options, _place(file, number), loose, tool)
                found = required_columns(names, options, needs, naming.keys, loose)
                if len(found) == len(needs):
                    wanted = index + min(_HEAD_ROWS, _HEAD_FIELDS // len(names) + 8)
                    lines += islice(source, max(wanted - len(lines), 0))
                    last = index + bool(stacked)
                    if header := _confirm(file, lines, last, dialect, names, naming, found):
                        header.loose = loose
                        return header
                    searched += 20 * len(line)
                    unfilled.setdefault(number, _unfilled(lines[last + 1 :], dialect, found))
                score = 2 * len(found) + (dialect.separator != " ") * (1 - 1 / len(names))
                score += 2 * len(needs) * bool(tool.columns)
                if score > best[0]:
                    best = score, number, names, [one for one in needs if one not in found]
    raise missing_columns(file, *best[1:], options, unfilled.get(best[1], []))


def _unfilled(below: Lines, dialect: Dialect, found: dict[str, list[int]]) -> list[str]:
    """The roles whose columns hold no number."""
    rows = [dialect.fields(line) for _, line in below[:_HEAD_ROWS]]
    readings = (role for role in found if role != "time" and rows)
    return [role for role in readings if not any(has_number(row, found[role]) for row in rows)]


def _stack(devices: list[str], dialect: Dialect, below: Lines) -> list[str]:
    """Each name of the line below, after the device that stands over it or to its left."""
    names = dialect.fields(below[0][1]) if below else []
    if any(map(is_number, names)) or len(names) < len(devices):
        return []
    device, stacked = "", []
    for column, name in enumerate(names):
        device = "".join(devices[column : column + 1]) or device
        stacked.append(f"{device} {name}".strip())
    return stacked


def _are_units(fields: list[str]) -> bool:
    units = [split_factor(field)[0] for field in fields]
    return any(squash(unit) in ANY_UNIT for unit in units) and not any(map(looks_numeric, units))


def _confirm(
    file: str,
    lines: Lines,
    index: int,
    dialect: Dialect,
    names: list[str],
    naming: Naming,
    found: dict[str, list[int]],
) -> Header | None:
    readings = [columns for role, columns in found.items() if role != "time"]

    def is_data(fields: list[str]) -> bool:
        return all(has_number(fields, columns) for columns in readings)

    number = lines[index][0]
    below = [dialect.fields(line) for _, line in lines[index + 1 : index + _HEAD_ROWS]]
    start, units = number + 1, []
    if is_data(names):  # no header: the user gave the columns by number
        start, below = number, [names, *below]
        names = [f"column {column}" for column in range(1, len(names) + 1)]
        naming = Naming(names)
    elif below and (_are_units(below[0]) or not is_data(below[0])):
        if _are_units(below[0]):
            start, units = lines[index + 1][0] + 1, below.pop(0)
        if any(len(required_columns(row, LogOptions())) == len(REQUIRED) for row in below[:1]):
            return None  # this line only describes the table that follows
    above = dialect.fields(lines[index - 1][1]) if index else []
    of_steps = re.search("step|工步", squash("".join(above[:6])))
    nested = _indent(above) < _indent(names) and of_steps
    depth = _indent(names) if nested else 0
    if not (rows := [row for row in below if _indent(row) >= depth and is_data(row)]):
        depth, rows = 0, [row for row in below if is_data(row)]
    of_pack_log = "time_s" in names and "current_a" in names
    sparse = not (depth or (of_pack_log and rows)) and is_sparse(
        below, len(rows), naming.keys, found
    )
    rows = (
        [row for row in below if any(has_number(row, one) for one in readings)] if sparse else rows
    )
    if not rows or (dialect.separator == " " and len(rows[0]) != len(names)):
        return None
    header = _header(file, number, start, dialect, names, units, naming, found, rows)
    header.depth, header.sparse = depth, sparse
    return header


def _header(
    file: str,
    line: int,
    start: int,
    dialect: Dialect,
    names: list[str],
    units: list[str],
    naming: Naming,
    found: dict[str, list[int]],
    rows: list[list[str]],
) -> Header:
    padding = [""] * len(names)
    widths = [len(row) for row in rows]
    rows = [row + padding[len(row) :] for row in rows]
    tool = naming.tool
    keys = (
        with_affixed_cells(names)
        if naming.keys == names
        else tool.by_rows(naming.keys, names, rows)
    )
    header = Header(
        file, line, start, dialect, names, units + padding, tuple(found), 0, rows, widths, keys
    )
    header.tool, header.notes = tool, naming.notes
    header.zone = named_zone(names[found["time"][0]]) if tool.stacked else None
    return header


def table_of(
    file: str,
    names: list[str],
    units: list[str],
    naming: Naming,
    found: dict[str, list[int]],
    blocks: Blocks,
) -> Header:
    """The header for tab-separated samples that have none of their own."""
    dialect = Dialect("\t")
    with closing(blocks):
        rows = [dialect.fields(line) for _, line in islice(filled_lines(blocks), _HEAD_ROWS)]
    if not rows:
        raise NoHeaderError(f"{file}: its current and its voltage never have values together")
    header = _header(file, 0, 1, dialect, names, units, naming, found, rows)
    header.assembled = True
    return header


def missing_columns(
    file: str,
    line: int,
    names: list[str],
    missing: list[str],
    options: LogOptions,
    unfilled: Sequence[str] = (),
) -> NoHeaderError:
    if not names:
        error = NoHeaderError(f"{file}: it is empty")
    elif len(re.findall(r"[\x01-\x08\x0e-\x19]", "".join(names))) > 2:
        error = NoHeaderError(f"{file}: it is not text; export it as CSV, text or xlsx")
    elif not missing:
        cause = f": the {''.join(unfilled)} never has a value" * (len(unfilled) == 1)
        error = NoHeaderError(f"{_place(file, line)}: no rows of numbers follow this header{cause}")
    else:
        listed = ", ".join(excerpt(name, 45) for name in names[:40] if name)
        listed += "..." * (len(names) > 40)
        given: dict[str, str] = {
            role: f" {excerpt(name)}" for role, name in options.columns.items()
        }
        lacking = " or ".join(f"{role} column{given.get(role, '')}" for role in missing)
        fix = " ".join(f"--column {role}=NAME" for role in missing)
        error = NoHeaderError(
            f"{_place(file, line)}: no {lacking} among {listed}; "
            f"give a name or a number from 1 with {fix}"
            + (", or the code page with --encoding" if not "".join(names).isascii() else "")
        )
    error.roles = len(REQUIRED) - len(missing) if names else -1
    return error
