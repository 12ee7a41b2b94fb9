"""A text file as blocks of lines, and a line as fields."""

import csv
import re
from collections.abc import Generator, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import islice, pairwise

from cellgraph.common.errors import InputError
from cellgraph.common.text import File, open_text

MAX_LINE = 1_000_000  # characters
MAX_COLUMNS = 50_000
MAX_BLANK_LINES = 2_000_000  # a spreadsheet may save all of its 1,048,576 rows
MAX_BLANK = 100_000_000  # characters
BLOCK = 1 << 18  # characters read at once
ROWS = 2000  # in a block that is made from something other than text
_MAX_BREAKS = 10  # inside one quoted field

_BLANK = ' \t,;|"'  # a line of nothing else is blank
_WITHOUT_BLANKS = str.maketrans("", "", _BLANK + "\n")
_OPEN_FIELD = re.compile(r'(?:^|[,;\t|])"[^"]*$')
_CLOSED_FIELD = re.compile(r'[^"]*"(?:[,;\t|]|$)')
_INSIDE_STAMP = re.compile(r"(?<=\d) (?=\d\d?:\d\d)")
_WRAPPED = re.compile(r'\s*"(.*)"[,;\s]*')


@dataclass
class Block:
    first: int  # the number of the first line
    lines: list[str]
    cut: bool = False  # the file ends in its last line, with no line end
    notes: list[str] = field(default_factory=list)  # warnings

    def line(self, number: int) -> str:
        return self.lines[number - self.first]


Blocks = Generator[Block, None, None]


def as_blocks(lines: Iterable[str]) -> Blocks:
    lines, first = iter(lines), 1
    while part := list(islice(lines, ROWS)):
        yield Block(first, part)
        first += len(part)


def as_field(text: str) -> str:
    """The text, fit to stand between tabs."""
    return " ".join(text.replace('"', "").split())


def filled_lines(blocks: Blocks) -> Iterator[tuple[int, str]]:
    for block in blocks:
        for number, line in enumerate(block.lines, block.first):
            if line.strip(_BLANK):
                yield number, line


def text_blocks(path: File, encoding: str | None, size: int | None = None) -> Blocks:
    first, blank_lines, blank_size = 1, 0, 0
    with open_text(path, encoding) as file:
        while text := file.read(size or BLOCK):
            text += file.readline(MAX_LINE + 1)
            if text.count('"') % 2 and len(text) < MAX_LINE:
                text += "".join(file.readline(MAX_LINE + 1) for _ in range(_MAX_BREAKS))
            if len(text) > MAX_LINE:
                _check_lengths(path, first, text)
            # NULs pad some exports; the others are left by DOS and by joining files.
            text = text.replace("\0", "").replace("\x1a", "").replace("\ufeff", "")
            lines = text.removesuffix("\n").split("\n")
            if (filled := _content(text, len(lines))) < len(lines):
                blank_lines += len(lines) - filled
                blank_size += len(text)
                _check_blanks(path, blank_lines, blank_size)
            if '"' in text:
                _join_broken_fields(lines)
            yield Block(first, lines, not text.endswith("\n"))
            first += len(lines)


def _content(text: str, enough: int) -> int:
    """How many characters are not blank, or `enough` if the start of the text has that many."""
    if len(text[: 4 * enough].translate(_WITHOUT_BLANKS)) >= enough:
        return enough
    return len(text.translate(_WITHOUT_BLANKS))


def _check_blanks(path: File, lines: int, size: int) -> None:
    if lines > MAX_BLANK_LINES or size > MAX_BLANK:
        raise InputError(
            f"{path}: it has more blank lines than the limit of {MAX_BLANK_LINES:,} lines or "
            f"{MAX_BLANK:,} characters; is this a log?"
        )


def _check_lengths(path: File, first: int, text: str) -> None:
    for number, line in enumerate(text.split("\n"), first):
        if len(line) > MAX_LINE:
            raise InputError(
                f"{path}:{number}: the line is longer than the limit of {MAX_LINE:,} characters; "
                "is this a log in text?"
            )


def _join_broken_fields(lines: list[str]) -> None:
    """Undo line breaks inside quotes. Empty lines keep the count; a stray quote joins nothing."""
    odd = [index for index, line in enumerate(lines) if line.count('"') % 2]
    for start, end in reversed(list(pairwise(odd))):
        if (
            end - start <= _MAX_BREAKS
            and _OPEN_FIELD.search(lines[start].replace('""', ""))
            and _CLOSED_FIELD.match(lines[end].replace('""', ""))
        ):
            lines[start : end + 1] = [" ".join(lines[start : end + 1])] + [""] * (end - start)
    for index in odd:  # a line that closes one field and opens the next has an even count
        if lines[index].count('"') % 2:
            lines[index] = lines[index].replace('"', "")


@dataclass(frozen=True)
class Dialect:
    separator: str  # " " is any run of blanks
    wrapped: bool = False  # each whole line is in quotes
    stamped: bool = False  # the blank between a date and its time separates nothing

    def unwrap(self, line: str) -> str:
        match = _WRAPPED.fullmatch(line) if self.wrapped else None
        return match[1].replace('""', '"') if match else line

    def split(self, line: str) -> list[str]:
        """The fields of an unwrapped line, not stripped."""
        if '"' in line:
            try:
                return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
            except csv.Error:  # a field beyond the csv module's own limit
                return [line]
        if self.separator == " ":
            line = re.sub(r" (?=[(\[])", "", " ".join(line.split()))
            return (_INSIDE_STAMP.sub("T", line) if self.stamped else line).split(" ")
        return line.split(self.separator)

    def fields(self, line: str) -> list[str]:
        return [field.strip() for field in self.split(self.unwrap(line))]


def dialects(line: str) -> list[Dialect]:
    """The ways in which this line might be a row of a table."""
    wrappings = (False, True) if line.lstrip().startswith('"') else (False,)
    separators = [one for one in ";,|\t" if one in line]
    separators.sort(key=line.count, reverse=True)
    found = [Dialect(one, wrapped) for one in (*separators, " ") for wrapped in wrappings]
    return found + [Dialect(" ", stamped=True)] * bool(re.search("(?i)date|stamp", line))
