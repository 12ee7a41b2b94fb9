"""The files of a folder or an archive, one after the other, as one log."""

import datetime
import math
import re
from collections.abc import Callable, Generator, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import File
from cellgraph.storage.logs.base import Chunk, Log
from cellgraph.storage.logs.dates import DAY_S, from_local
from cellgraph.storage.logs.header import NoHeaderError
from cellgraph.storage.logs.options import LogOptions

Opener = Callable[[File, LogOptions], Log]
_TOTALS = ("ah", "charge_ah", "uncounted_s")
_DATES_IN_PATH = (
    re.compile(r"(?<!\d)(?P<year>20\d\d)[-_./]?(?P<month>\d\d)[-_./]?(?P<day>\d\d)"),
    re.compile(r"(?<!\d)(?P<day>\d\d)\.(?P<month>\d\d)\.(?P<year>20\d\d)(?!\d)"),
)
_JITTER_S = 2.0  # by which a file may seem to begin before the last one ended


@dataclass(frozen=True)
class _Part:
    """What is kept of a file: a year of open logs would fill a small computer's memory."""

    file: File
    cells: int
    temperatures: int
    has_bleed: bool
    source: str
    totals: frozenset[str]
    first_s: float
    lead_s: float | None  # from its time to its date, if its name gives the day
    unix_s: float | None  # None without dates, NaN if the day and the month may be swapped


def _look(file: File, log: Log, root: Path) -> _Part:
    with closing(log.raw_chunks()) as chunks:
        if (chunk := next(chunks, None)) is None:
            raise NoHeaderError(f"{file}: it holds no samples")
    first_s, unix_s = chunk.time_s[0], None
    if chunk.unix_s is not None:
        known = np.isfinite(chunk.unix_s).argmax()
        unix_s = chunk.unix_s[known] - (chunk.time_s[known] - first_s)
        if chunk.charge_ah is not None and math.isnan(unix_s):  # a recording knows, or has none
            unix_s = None
    totals = frozenset(name for name in _TOTALS if getattr(chunk, name) is not None)
    shape = log.cells, log.temperatures, log.has_bleed, log.source
    part = _Part(file, *shape, totals, first_s, None, unix_s)
    return _dated_by_name(part, root) if log.time_of_day else part


def _dated_by_name(part: _Part, root: Path) -> _Part:
    """A part without dates, counted from the midnight that its name or its subfolder gives."""
    names = Path(part.file.name).name, str(part.file).removeprefix(str(root))
    found = (form.search(name) for name in names for form in _DATES_IN_PATH)
    if part.unix_s is not None or not (match := next(filter(None, found), None)):
        return part
    try:
        year, month, day = map(int, match.group("year", "month", "day"))
        midnight_s = datetime.datetime(year, month, day, tzinfo=datetime.UTC).timestamp()
    except ValueError:
        return part
    unix_s = from_local(np.array([midnight_s + part.first_s]))[0]
    return replace(part, unix_s=unix_s, lead_s=unix_s - part.first_s)


class JoinedLog(Log):
    def __init__(
        self, path: Path, files: Sequence[File], options: LogOptions, opener: Opener
    ) -> None:
        super().__init__(path, options.series)
        self._open, self._options = opener, options
        parts = self._survey(files)
        if len(parts) > 1 and any(math.isnan(part.unix_s or 0) for part in parts):
            parts = self._settle_date_order(parts)
        if len(parts) > 1 and len({(part.first_s, part.unix_s) for part in parts}) == 1:
            parts = self._by_their_names(parts)
        self._dated = all(part.unix_s is not None for part in parts)
        self._parts = sorted(parts, key=lambda p: (p.unix_s or 0) if self._dated else p.first_s)
        first = self._parts[0]
        for part in parts:
            if part.cells != first.cells or (part.unix_s is None) != (first.unix_s is None):
                raise InputError(
                    f"{part.file} and {first.file} are not parts of one log: they differ in their "
                    "number of cells, or only one has dates; keep one battery's files in a folder"
                )
        self.cells = first.cells
        self.temperatures = max(part.temperatures for part in parts)
        self.has_bleed = any(part.has_bleed for part in parts)
        self.source = f"{first.source} of {len(parts)} file{'s' * (len(parts) > 1)}"
        self._totals = frozenset.intersection(*(part.totals for part in parts))
        log = self._open(first.file, options)
        self.series, self.sign_is_stated = log.series, log.sign_is_stated
        self.ah_follows_sign = log.ah_follows_sign

    def _survey(self, files: Sequence[File]) -> list[_Part]:
        parts, failures = [], []
        for file in files:
            try:
                parts.append(self._look(file, self._options))
            except NoHeaderError as error:
                failures.append((file, error))
        if not parts:
            errors = (error for _, error in failures)
            empty = NoHeaderError(f"{self.path}: there are no files in it")
            raise max(errors, key=lambda error: error.roles, default=empty)
        if failures:
            more = f", and {len(failures) - 1} more like it" * (len(failures) > 1)
            self._assumed.append(f"left out a file that is no log{more}: {failures[0][1]}")
        return parts

    def _look(self, file: File, options: LogOptions) -> _Part:
        return _look(file, self._open_quietly(file, options), self.path)

    def _by_their_names(self, parts: list[_Part]) -> list[_Part]:
        """Files whose time starts anew, if each is named after a day of its own."""
        dated = [_dated_by_name(part, self.path) for part in parts]
        if len({part.lead_s for part in dated} - {None}) < len(parts):
            return parts
        self._assumed.append(
            "the time starts anew in each file, so each is taken to begin at midnight on the day "
            "in its name"
        )
        return dated

    def _open_quietly(self, file: File, options: LogOptions) -> Log:
        log = self._open(file, options)
        log.quiet = True
        return log

    def _settle_date_order(self, parts: list[_Part]) -> list[_Part]:
        """The only order that fits every file, or the only one that leaves no days out."""
        fitting = []
        for order in ("dmy", "mdy") if self._options.date_order is None else ():
            options = self._options.model_copy(update={"date_order": order})
            try:
                dated = [self._look(one.file, options) for one in parts]
            except InputError:
                continue
            if np.isfinite(starts_s := np.array([part.unix_s or 0 for part in dated])).all():
                fitting.append((np.ptp(starts_s) < 2 * DAY_S * len(parts), options, dated))
        if len(fitting) > 1:
            fitting = [one for one in fitting if one[0]]
        if len(fitting) != 1:
            raise InputError(
                f"{self.path}: its files cannot be put in order by their dates. If these are like "
                "01/02/2024, say which comes first with --date-order dmy or --date-order mdy"
            )
        _, self._options, dated = fitting[0]
        return dated

    def raw_chunks(self) -> Generator[Chunk, None, None]:
        last: Chunk | None = None  # the last row given, in the joined log's time
        before, shifts = self._parts[0], dict.fromkeys(("time_s", *self._totals), 0.0)
        remarks: dict[str, tuple[int, str]] = {}
        for part in self._parts:
            log = self._open_quietly(part.file, self._options)
            for index, chunk in enumerate(self._unseen(part, log, before, last)):
                if last is not None and index == 0:
                    shifts = self._shifts(chunk, last, shifts)
                moved = {name: getattr(chunk, name) + shift for name, shift in shifts.items()}
                if shifts["time_s"]:
                    moved["time_s"] = np.round(moved["time_s"], 6)
                changes: dict = dict.fromkeys(_TOTALS) | moved
                chunk = replace(chunk, unix_s=chunk.unix_s if self._dated else None, **changes)
                last = chunk[-1:]
                yield chunk
            before = part
            for text in log.remarks():
                count, first = remarks.get(kind := re.sub(r"\d+|\(.*", "", text), (0, ""))
                remarks[kind] = count + 1, first or f"{part.file.name}: {text}"
        for count, text in remarks.values():
            self.warn(text + f" (and the like in {count - 1} more of the files)" * (count > 1))

    def _place(self, chunk: Chunk) -> Array:
        """When the rows were taken, on a clock that all files share."""
        return chunk.unix_s if self._dated and chunk.unix_s is not None else chunk.time_s

    def _unseen(self, part: _Part, log: Log, before: _Part, last: Chunk | None) -> Iterator[Chunk]:
        """The part's chunks, less the rows that the one before had too."""
        overlaps = repeats = False
        for index, chunk in enumerate(log.raw_chunks()):
            if part.lead_s is not None:
                chunk.unix_s = chunk.time_s + part.lead_s
            elif index == 0 and chunk.unix_s is not None and np.isnan(chunk.unix_s[0]):
                chunk.unix_s[0] = part.unix_s
            if last is not None:
                late_s = self._place(chunk) - self._place(last)
                same = (np.abs(late_s) < 1e-3) & _equal(chunk, last)
                overlaps = overlaps or (index == 0 and (late_s[0] < -_JITTER_S or same[0]))
                repeats = repeats or bool(same.any())
                if overlaps:
                    chunk = chunk[np.argmax(np.append(late_s >= 1e-3, True)) :]
                if len(chunk) and overlaps and not repeats:
                    break
            if len(chunk):
                last = None
                yield chunk
        if overlaps and not repeats:
            raise InputError(
                f"{part.file} begins before {before.file} ends, and has other readings. "
                "A folder is read as one battery's log, so give separate logs one by one"
            )

    def _shifts(self, chunk: Chunk, last: Chunk, before: dict[str, float]) -> dict[str, float]:
        """What to add to a file's time and totals, so that they go on from the last row."""
        gap_s = max(float(np.nan_to_num(self._place(chunk)[0] - self._place(last)[0])), 0.0)
        if "charge_ah" in before and _runs_on(chunk, last, before, gap_s):
            return before
        shifts = {
            name: float(np.nan_to_num(getattr(last, name)[0] - getattr(chunk, name)[0]))
            for name in ("time_s", *self._totals)
        }
        for name in {"time_s", "uncounted_s"} & shifts.keys():
            shifts[name] += gap_s
        return shifts


def _runs_on(chunk: Chunk, last: Chunk, shifts: dict[str, float], gap_s: float) -> bool:
    """Whether a recording is the next part of the same launch, whose totals need no new shift."""
    step_s, step_ah, uncounted_s = (
        getattr(chunk, name)[0] + shifts[name] - getattr(last, name)[0]
        for name in ("time_s", "charge_ah", "uncounted_s")
    )
    # A counter in the sensor also sees what flows between samples.
    most_a = 2 * np.nan_to_num(np.abs([chunk.current_a[0], last.current_a[0]])).max() + 1
    in_step = step_s >= 0 and abs(step_s - gap_s) < _JITTER_S
    return bool(in_step and uncounted_s > -1e-6 and abs(step_ah) <= most_a * step_s / 3600)


def _equal(chunk: Chunk, row: Chunk) -> np.ndarray:
    readings, wanted = (np.column_stack([one.current_a, one.voltage_v]) for one in (chunk, row))
    return np.asarray(np.isclose(readings, wanted, 0, 1e-9, equal_nan=True).all(axis=1))
