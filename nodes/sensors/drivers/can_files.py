"""The frames in a CAN log file. python-can reads the vendors' formats; the plain ones, which
people cut, paste and pass through spreadsheets, are read here line by line."""

import binascii
import csv
import itertools
import logging
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import IO, Any, NamedTuple

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.text import excerpt, open_binary, open_text

log = logging.getLogger(__name__)

MAX_LINE = 10_000
HEAD_LINES = 30  # in which a header is looked for
TEXT_READERS = {".asc": "ASCReader", ".trc": "TRCReader"}
BINARY = (".blf", ".mf4", ".db")
FORMATS = (
    "the output of candump -L or -ta, a CSV file of SavvyCAN or python-can, or a file that ends in "
    + ", ".join([*TEXT_READERS, *BINARY])
)
LARGEST_ID = 0x1FFFFFFF  # candump marks an error frame with a bit above it
CANDUMP = re.compile(
    r"""\( (?P<stamp> \d{1,12}[.]\d+ | \d{4}-\d\d-\d\d\ [\d:.]+ ) \) \s+ (?P<channel>\S+) \s+
    ([rt]x\ [b-]\ [e-]\s+)? (?P<id> [\da-f]{3} | [\da-f]{8} )
    ( \# (?: r\d? | (\#[\da-f])? (?P<packed> ([\da-f]{2})* ) ) (_[\da-f])? (\s+[rt])?
    | \s+ \[ (?P<length>\d\d?) \] (\s+remote\ request | (?P<spaced> (\s+[\da-f]{2})* ))
      (\s+'.*' | \s+errorframe)? )""",
    re.IGNORECASE | re.ASCII | re.VERBOSE,
)
CSV_STAMP = re.compile(r"-?\d+([.,]\d*)?(e-\d+)?", re.ASCII)  # 1.7E+15 has lost its digits
ASC_DATE = re.compile(r"(?:date|begin triggerblock)\s+\w+\s+(.+)", re.IGNORECASE)
FLAGS = {"0": False, "false": False, "1": True, "true": True}


class Frame(NamedTuple):
    """As much of python-can's `Message` as is needed, under the same names."""

    timestamp: float  # in the file's own unit
    channel: str | None
    arbitration_id: int
    is_extended_id: bool
    data: bytes
    is_remote_frame: bool = False
    is_error_frame: bool = False


@dataclass
class LogFile:
    frames: Iterator[Any]
    # Only of CSV, which other loggers imitate with units of their own. The rest are in seconds.
    usual_unit: str | None = None
    start_s: float = 0.0  # the date of stamp 0, where a header gives it


class _Lines:
    """A text file's lines that are not empty, also as python-can wants a file."""

    def __init__(self, file: IO[str], path: Path) -> None:
        self.number = self.skipped = self.first_skipped = 0
        self.read, self.write, self.close = file.read, file.write, file.close
        numbered = self._numbered(file, path)
        head = list(itertools.islice(numbered, HEAD_LINES))
        self.head = [line.strip() for _, line in head]
        self._rest = itertools.chain(head, numbered)

    @staticmethod
    def _numbered(file: IO[str], path: Path) -> Iterator[tuple[int, str]]:
        for number, line in enumerate(iter(lambda: file.readline(MAX_LINE), ""), 1):
            if len(line) == MAX_LINE:
                raise InputError(
                    f"{path}:{number}: a line of over {MAX_LINE:,} characters; is it a CAN log?"
                )
            if (line := line.strip("\ufeff\x1a\0").replace("\xa0", " ")).strip():
                yield number, line

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        self.number, line = next(self._rest)
        return line

    def parsed(self, parse: Callable[[str], Frame]) -> Iterator[Frame]:
        for line in self:
            try:
                yield parse(line)
            except (ValueError, LookupError, csv.Error):
                self.skipped += 1
                self.first_skipped = self.first_skipped or self.number


@contextmanager
def open_frames(path: Path) -> Iterator[LogFile]:
    can = import_extra("can", "can")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in BINARY:
        with open_binary(path):
            yield LogFile(_guarded(lambda: can.LogReader(path), lambda: str(path)))
        return
    with open_text(path) as file:
        lines = _Lines(file, path)
        if suffix in TEXT_READERS:
            reader = getattr(can, TEXT_READERS[suffix])
            frames = _guarded(lambda: reader(lines), lambda: f"{path}:{lines.number}")
            yield LogFile(frames, start_s=_asc_start_s(lines.head))
        else:
            yield _table(lines) or LogFile(lines.parsed(_candump))
    if lines.skipped:
        log.warning(
            "%s: skipped %d of %d lines, the first at line %d: not a whole frame with its time",
            *(path, lines.skipped, lines.number, lines.first_skipped),
        )


def _guarded(open_reader: Callable[[], Any], place: Callable[[], str]) -> Iterator[Any]:
    try:
        with open_reader() as reader:
            yield from reader
    except InputError:
        raise
    except Exception as error:  # python-can's readers fail in many ways
        raise InputError(
            f"{place()}: unreadable CAN log ({excerpt(str(error), 120)}); "
            "check that the file's ending matches its format"
        ) from None


def _asc_start_s(head: Iterable[str]) -> float:
    """The trigger block's date, or else the file's; 0 for one in another language."""
    dates = [match[1] for line in head if (match := ASC_DATE.fullmatch(line))]
    for clock in "%I:%M:%S.%f %p", "%I:%M:%S %p", "%H:%M:%S.%f", "%H:%M:%S":
        with suppress(ValueError, IndexError):
            return datetime.strptime(dates[:2][-1], f"%b %d {clock} %Y").timestamp()
    return 0.0


def _candump(line: str) -> Frame:
    found = CANDUMP.fullmatch(line.strip())
    if not found:
        raise ValueError(line)
    stamp, number = found["stamp"], int(found["id"], 16)
    digits = found["spaced"] if found["length"] else found["packed"]
    data = bytes.fromhex(digits or "")
    if found["spaced"] is not None and len(data) != int(found["length"]):
        raise ValueError(line)
    time_s = datetime.fromisoformat(stamp).timestamp() if "-" in stamp else float(stamp)
    extended = len(found["id"]) > 3
    return Frame(
        time_s, found["channel"], number, extended, data, digits is None, number > LARGEST_ID
    )


def _table(lines: _Lines) -> LogFile | None:
    """The file as CSV, if it has one of the known headers."""
    for above, line in enumerate(lines.head):
        for delimiter in ",;\t|":
            names = [re.sub(r"[\W_]", "", name.lower()) for name in _fields(line, delimiter)]
            for columns, parse, unit in TABLES:
                if columns <= set(names):
                    for _ in range(above + 1):
                        next(lines)
                    return LogFile(_rows(lines, delimiter, names, parse), unit)
    with suppress(ValueError, LookupError):  # python-can itself goes by position
        _python_can(dict(zip(PYTHON_CAN, _fields(lines.head[1], ","), strict=True)))
        return LogFile(_rows(lines, ",", PYTHON_CAN, _python_can), "s")
    return None


def _fields(line: str, delimiter: str) -> list[str]:
    cells = next(csv.reader([line.strip(" \n")], delimiter=delimiter, skipinitialspace=True))
    return [cell.strip().strip("'") for cell in cells]


def _rows(
    lines: _Lines, delimiter: str, names: list[str], parse: Callable[[dict[str, str]], Frame]
) -> Iterator[Frame]:
    def frame(line: str) -> Frame:
        cells = _fields(line, delimiter)
        if len(cells[-1]) == 1 and not line.endswith("\n"):
            cells.pop()  # the file may end amid a byte
        # The bytes of a CAN FD frame go on beyond the header's D8.
        beyond = (f"d{n}" for n in itertools.count(9))
        columns = itertools.chain(names[: names.index("d8") + 1], beyond) if wide else names
        return parse(dict(zip(columns, cells, strict=False)))

    wide = "d8" in names and not any(names[names.index("d8") + 1 :])
    return lines.parsed(frame)


def _stamp(text: str) -> float:
    if not CSV_STAMP.fullmatch(text):
        raise ValueError(text)
    return float(text.replace(",", "."))


def _savvycan(row: dict[str, str]) -> Frame:
    data = bytes(int(row[f"d{n + 1}"], 16) for n in range(int(row["len"])))
    extended = FLAGS[row["extended"].lower()]
    return Frame(_stamp(row["timestamp"]), row.get("bus"), int(row["id"], 16), extended, data)


def _python_can(row: dict[str, str]) -> Frame:
    extended, remote, error = (FLAGS[row[name].lower()] for name in ("extended", "remote", "error"))
    data = binascii.a2b_base64(row["data"], strict_mode=True)
    dlc = int(row["dlc"])  # beyond 8, writers differ on whether it is a length or a code
    if not (remote or error) and (len(data) != dlc if dlc <= 8 else len(data) < dlc):
        raise ValueError(row["data"])
    number = int(row["arbitrationid"], 16)
    return Frame(_stamp(row["timestamp"]), None, number, extended, data, remote, error)


PYTHON_CAN = ["timestamp", "arbitrationid", "extended", "remote", "error", "dlc", "data"]
# The columns that a format is known by, how to read a row, and the unit of its stamps.
TABLES = (
    ({"timestamp", "id", "extended", "len", "d1"}, _savvycan, "us"),
    (set(PYTHON_CAN), _python_can, "s"),
)
