"""What every kind of log gives: chunks of samples, and warnings about them."""

import logging
from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from dataclasses import dataclass, fields, replace
from itertools import chain
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.common.text import File
from cellgraph.storage.logs.sign import SignEvidence, turned_round
from cellgraph.storage.logs.spool import Spool

MOST_CELL_V = 5.0  # no chemistry's cell is higher
_ONE_INSTANT = 10  # rows, which a logger may write within one tick of its clock
_LOOKAHEAD = 1_000_000  # voltages that are held back, at most, until the current's sign shows


@dataclass(slots=True)
class Chunk:
    """T consecutive rows of a log of N series cells. NaN marks an absent reading."""

    time_s: Array  # (T,) finite
    current_a: Array  # (T,) positive when charging
    voltage_v: Array  # (T, N)
    temperature_c: Array  # (T, N)
    bleed_a: Array  # (T, N)
    ah: Array | None = None  # the tester's own counter
    charge_ah: Array | None = None  # of a recording: as the source counted it
    uncounted_s: Array | None = None
    unix_s: Array | None = None  # (T,) the date, NaN where unknown; None in a log without dates
    gauges: Array | None = None  # (T, G) the log's own SOC and the like; only in raw chunks

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice) -> "Chunk":
        columns = (getattr(self, field.name) for field in fields(self))
        parts: list = [None if column is None else column[rows] for column in columns]
        return Chunk(*parts)

    def samples(self, count: Callable[[Array, Array], tuple[Array, Array]]) -> Samples:
        """These rows for an estimator. `count` is one `ChargeCounter().count` for the whole log."""
        charge_ah, uncounted_s = self.charge_ah, self.uncounted_s
        if charge_ah is None or uncounted_s is None:
            charge_ah, uncounted_s = count(self.time_s, self.current_a)
        per_cell = self.voltage_v, self.temperature_c, self.bleed_a
        return Samples(self.time_s, self.current_a, charge_ah, uncounted_s, *per_cell)


def as_mean_cell(chunks: Iterable[Chunk], series: int, where: object) -> Iterator[Chunk]:
    """The chunks, with each voltage divided among the `series` cells that it spans."""
    checked = series == 1
    for chunk in chunks:
        if not checked and len(read_v := chunk.voltage_v[chunk.voltage_v > 0]):
            checked, typical_v = True, np.median(read_v)
            if typical_v < MOST_CELL_V and (chunk.voltage_v.shape[1] > 1 or typical_v < series):
                raise InputError(
                    f"{where}: its voltages are about {typical_v:.3g} V, so they are not those of "
                    f"{series} cells in series; leave out series"
                )
        yield chunk if series == 1 else replace(chunk, voltage_v=chunk.voltage_v / series)


class Tally:
    """Counts of what was wrong with rows, each with the first place it was seen."""

    def __init__(self, place: str = "on line") -> None:
        self._place = place
        self._seen: dict[str, tuple[int, int, str]] = {}

    def add(self, what: str, lines: Sequence[int] | np.ndarray, example: str = "") -> None:
        """`what` has a `{}` for "3 rows"."""
        if len(lines):
            count, first, example = self._seen.get(what, (0, int(lines[0]), example))
            self._seen[what] = count + len(lines), first, example

    def sentences(self) -> Iterator[str]:
        for what, (count, first, example) in self._seen.items():
            rows, which = ("1 row", "") if count == 1 else (f"{count} rows", "the first ")
            yield f"{what.format(rows)} ({which}{self._place} {first}{example and ': '}{example})"


class Log:
    """An open log. It holds no file open, and can be read any number of times."""

    cells: int
    source: str  # in words, where in the file the samples are taken from
    temperatures: int  # that differ: none, one for the pack, or one per cell
    has_bleed = False
    sign_is_stated = True  # by the format or by the user; else the readings must show it
    ah_follows_sign = False  # the counter is one signed column, which turns with the current
    time_of_day = False  # `time_s` counts from a midnight

    def __init__(self, path: File, series: int = 1) -> None:
        self.path = Path(str(path))
        self.series = series  # each voltage is given as the mean of this many cells
        self.warnings: list[str] = []  # complete once the log has been read to its end
        self.quiet = False  # collect warnings without logging them
        self._assumed: list[str] = []

    @property
    def has_temperature(self) -> bool:
        return self.temperatures > 0

    def raw_chunks(self) -> Generator[Chunk, None, None]:
        """The rows before `series` and the checks that need the whole log."""
        raise NotImplementedError

    def remarks(self) -> list[str]:
        """What was assumed and warned of so far, without the path."""
        return self._assumed + [text.removeprefix(f"{self.path}: ") for text in self.warnings]

    def warn(self, text: str) -> None:
        if (text := f"{self.path}: {text}") not in self.warnings:
            self.warnings.append(text)
            if not self.quiet:
                logging.warning("%s", text)

    def chunks(self) -> Iterator[Chunk]:
        """The rows in order, in pieces of bounded size and never empty."""
        for text in self._assumed:
            self.warn(text)
        rows, first_s, last_s = 0, 0.0, 0.0
        for chunk in self._signed(as_mean_cell(self.raw_chunks(), self.series, self.path)):
            first_s, last_s = first_s if rows else chunk.time_s[0], chunk.time_s[-1]
            rows += len(chunk)
            yield chunk
        if not rows:
            raise InputError(f"{self.path}: it holds no samples")
        if first_s == last_s and rows > _ONE_INSTANT:
            self.warn("all rows have the same time; choose another with --column time=NAME")

    def _signed(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        """A sign that nothing states is taken from the first readings. Any other is checked."""
        evidence = SignEvidence()

        def weighed(chunk: Chunk) -> Chunk:
            evidence.add(chunk.time_s, chunk.current_a, chunk.voltage_v, chunk.gauges)
            return replace(chunk, gauges=None)

        def until_clear() -> Iterator[Chunk]:
            size = 0
            while (
                not evidence.voltage.response and size < _LOOKAHEAD and (one := next(source, None))
            ):
                size += one.voltage_v.size
                yield one

        source = map(weighed, chunks)
        held = () if self.sign_is_stated else Spool(until_clear(), self.path)
        if reversal := evidence.reversal:
            self.warn(turned_round(reversal))
        for chunk in chain(held, source):
            if reversal:
                chunk.current_a = 0.0 - chunk.current_a
                if self.ah_follows_sign and chunk.ah is not None:
                    chunk.ah = 0.0 - chunk.ah
            yield chunk
        if verdict := evidence.verdict(self.sign_is_stated, reversal):
            self.warn(verdict)

    def read(self) -> Chunk:
        """The whole log at once."""
        chunks = list(self.chunks())
        columns = ([getattr(chunk, field.name) for chunk in chunks] for field in fields(Chunk))
        whole: list = [None if parts[0] is None else np.concatenate(parts) for parts in columns]
        return Chunk(*whole)
