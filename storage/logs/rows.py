"""Blocks to arrays: at once where a block is typed or clean, value by value where it is not."""

from dataclasses import dataclass
from itertools import repeat
from operator import itemgetter

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.base import Tally
from cellgraph.storage.logs.columns import Column
from cellgraph.storage.logs.interleaving import BLANKS
from cellgraph.storage.logs.layout import Layout
from cellgraph.storage.logs.lines import Block
from cellgraph.storage.logs.names import direction, squash
from cellgraph.storage.logs.naming import REQUIRED, required_columns
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.typed import TypedBlock
from cellgraph.storage.logs.values import number


@dataclass
class Rows:
    lines: np.ndarray  # (T,) line numbers
    numbers: Array  # (T, numeric columns), in the file's units
    texts: np.ndarray  # (T, text columns) of str
    steps: Array  # (T,) direction of the step that a nested record stands under
    dates_s: Array | None = None  # (T,) the first text column, if it is typed as dates


def _is_filled(text: str) -> bool:
    return text.strip().lower() not in BLANKS


class RowParser:
    def __init__(
        self, layout: Layout, numeric: list[Column], text: list[int], tally: Tally
    ) -> None:
        self._layout, self._header, self._tally = layout, layout.header, tally
        self._numeric, self._text = numeric, text
        self._indices = [column.index for column in numeric]
        self.lost = 0  # rows of data that were skipped
        self._repeats = [squash("".join(row)) for row in (layout.header.names, layout.header.units)]
        self._step = 0
        # A row that ends before its readings has lost fields, and there is no telling which.
        self._usual = min(self._header.widths[:-1] or [0])
        self._least = 1 + max(column.index for column in (*layout.flow.columns, *layout.voltages))
        if self._header.dialect.separator == "\t":  # spreadsheets leave out empty last cells
            self._least = min(self._least, self._usual)

    def parse(self, block: Block) -> Rows:
        if isinstance(block, TypedBlock) and block.first >= self._header.start:
            return self._typed(block)
        skipped = max(self._header.start - block.first, 0)
        lines, first = block.lines[skipped:], block.first + skipped
        if self._header.dialect.wrapped:
            lines = [self._header.dialect.unwrap(line) for line in lines]
        return self._clean(lines, first) or self._careful(lines, first, block.cut)

    def _typed(self, block: TypedBlock) -> Rows:
        lines = block.first + np.arange(len(block))
        numbers = np.empty((len(block), len(self._numeric)))
        for place, column in enumerate(self._numeric):
            typed = block.columns[column.index]
            values = typed.numbers()
            if values is None:
                values = self._numbers(np.array(typed.texts(), object), column)
            numbers[:, place] = values
        worded = [block.columns[index] for index in self._text]
        texts = np.array([one.texts() for one in worded], object).reshape(-1, len(block)).T
        dates_s = worded[0].numbers() if worded and worded[0].is_date else None
        return Rows(lines, numbers, texts, np.zeros(len(block)), dates_s)

    def _clean(self, lines: list[str], first: int) -> Rows | None:
        separator, layout = self._header.dialect.separator, self._layout
        widths = set(map(str.count, lines, repeat(separator)))
        if self._header.depth or separator == " " or widths != {layout.width - 1}:
            return None
        if layout.grouping == ".":
            if separator == "," or "." in (text := "\n".join(lines)):
                return None
            lines = text.replace(",", ".").split("\n")

        def load(columns: list[int], kind: type) -> np.ndarray:
            if not columns:
                return np.empty((len(lines), 0), kind)
            return np.loadtxt(lines, kind, None, separator, usecols=columns, ndmin=2, quotechar='"')

        try:
            numbers, texts = load(self._indices, float), load(self._text, object)
        except ValueError:
            return None
        if len(numbers) != len(lines):
            return None
        return Rows(np.arange(first, first + len(lines)), numbers, texts, np.zeros(len(lines)))

    def _careful(self, lines: list[str], first: int, cut: bool) -> Rows:
        header, width = self._header, self._layout.width
        widest = max(width, len(header.names))
        pick = itemgetter(*self._indices, *self._text)
        kept, rows, steps = [], [], []
        cut_at = first + len(lines) - 1 if cut else 0
        for at, line in enumerate(lines, first):
            if not line.strip(' \t,;|"\u00a0'):
                continue
            fields = header.dialect.split(line)
            if header.depth and "".join(fields[: header.depth]).strip():
                words = [field for field in fields[:16] if field.strip()[:1].isalpha()]
                self._step = direction(words[0]) if words else self._step
            elif "".join(fields[widest:]).strip():
                self.skip(at, line, "with more fields than the header")
            elif len(fields) < self._least or (at == cut_at and len(fields) < self._usual):
                self.skip(at, line, "with too few fields")
            else:
                kept.append(at)
                rows.append(pick(fields + [""] * (widest - len(fields))))
                steps.append(self._step)
        count = len(self._numeric)
        table = np.array(rows, object).reshape(len(rows), count + len(self._text))
        numbers = np.empty((len(rows), count))
        for place, column in enumerate(self._numeric):
            numbers[:, place] = self._numbers(table[:, place], column)
        return Rows(np.array(kept, int), numbers, table[:, count:], np.array(steps, float))

    def _numbers(self, texts: np.ndarray, column: Column) -> Array:
        grouping = self._layout.grouping
        if grouping != ".":
            try:
                return texts.astype(float)
            except ValueError:
                pass
        known = {text: number(text, grouping, column.role, column.unit) for text in set(texts)}
        values = np.array([known[text] for text in texts], float)
        if column.role == "temperature":  # an empty field is no loss, but this counts as impossible
            values[[at for at in np.flatnonzero(np.isnan(values)) if _is_filled(texts[at])]] = (
                np.inf
            )
        return values

    def skip(self, at: int, line: str, reason: str) -> None:
        """Account for a line that gives no sample. A repeat of the header is no loss."""
        header = self._header
        if (key := squash(line)) and key in self._repeats:
            return
        fields = header.dialect.fields(line)
        if len(required_columns(fields, LogOptions())) == len(REQUIRED):
            raise InputError(
                f"{header.file}:{at}: a second table starts here, with other columns than "
                f"on line {header.line}; split the file"
            )
        self._tally.add(f"skipped {{}} {reason}", [at], excerpt(line))
        self.lost += sum(map(str.isdigit, key)) > len(key) / 2
