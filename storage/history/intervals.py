"""Summing samples up into intervals of five minutes, an hour and a day."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgraph.common.samples import Array, Indices
from cellgraph.msgs.types import Message
from cellgraph.storage.history import schema
from cellgraph.storage.history.schema import CELL_COLUMNS, PACK_COLUMNS, STEPS_S

BATCH_VALUES = 20_000  # samples × cells that may wait to be summed up

Key = tuple[int, int]  # an interval's length and its start


class Sample(NamedTuple):
    unix_s: float
    moved_ah: float  # since the sample before
    counted_s: float
    measurement: Message
    state: Message  # empty without estimates
    truth: Message


@dataclass(frozen=True)
class Series:
    """Samples as arrays, each with a row for every sample."""

    unix_s: Array
    moved_ah: Array
    counted_s: Array
    thermometers_c: Array
    pack: dict[str, Array]  # by the history's column
    cells: dict[str, Array]

    def __getitem__(self, rows: NDArray[np.bool_]) -> "Series":
        plain = self.unix_s[rows], self.moved_ah[rows], self.counted_s[rows]
        pack, cells = ({k: v[rows] for k, v in part.items()} for part in (self.pack, self.cells))
        return Series(*plain, self.thermometers_c[rows], pack, cells)


class Interval(NamedTuple):
    unix_s: float  # of its last sample
    pack: Array  # (PACK_COLUMNS,)
    cells: Array  # (CELL_COLUMNS, cells)

    def followed_by(self, later: "Interval") -> "Interval":
        pack = _merged(_PACK_KINDS, self.pack, later.pack)
        return Interval(later.unix_s, pack, _merged(_CELL_KINDS, self.cells, later.cells))


class Summariser:
    """Holds the open intervals, and in `unwritten` those that have changed. It can be pickled."""

    def __init__(self, cells: int) -> None:
        self.unwritten: dict[Key, Interval] = {}
        self._cells = cells
        self._open: dict[int, tuple[int, Interval | None]] = {}  # by length: start, and so far
        self._batch: list[Sample] = []

    def add(self, sample: Sample, stored: Callable[[Key], Interval | None]) -> bool:
        """Whether this sample begins a new interval. `stored` looks one up in the file."""
        step_s = STEPS_S[0]
        is_new = self._open.get(step_s, (None,))[0] != sample.unix_s // step_s * step_s
        if is_new or len(self._batch) * self._cells > BATCH_VALUES:
            self.sum_up()
        for step_s in STEPS_S if is_new else ():
            key = _key(sample.unix_s, step_s)
            if self._open.get(step_s, (None,))[0] != key[1]:
                before = self.unwritten.get(key) or stored(key)
                fits = before and before.cells.shape[1] == self._cells
                self._open[step_s] = key[1], before if fits else None
        self._batch.append(sample)
        return is_new

    def sum_up(self) -> None:
        """What an interval already covers is left out: it may be played again after a crash."""
        batch, self._batch = self._batch, []
        if not batch:
            return
        series = _as_series(batch, self._cells)
        for step_s, (start_s, before) in self._open.items():
            for key, interval in _continued(series, step_s, before).items():
                self._open[step_s], self.unwritten[key] = (start_s, interval), interval


def _as_series(samples: Sequence[Sample], cells: int) -> Series:
    def each(messages: Sequence[Message], name: str, width: int = cells) -> Array:
        values = np.full((len(messages), width), np.nan)
        for row, message in zip(values, messages, strict=True):
            if len(given := message.get(name, ())) == width:
                row[:] = given
        return values

    unix_s, moved_ah, counted_s, measurements, states, truths = zip(*samples, strict=True)
    by_cell = {name: each(states, name) for name in schema.ESTIMATED}
    by_cell |= {name: each(measurements, name) for name in schema.MEASURED}
    by_cell |= {f"true_{name}": each(truths, name) for name in schema.TRUE}
    pack = {name: np.array([state.get(name) for state in states], float) for name in schema.USABLE}
    thermometers = each(measurements, "temperature_c", len(measurements[-1]["temperature_c"]))
    totals = np.array(unix_s), np.array(moved_ah), np.array(counted_s)
    return Series(*totals, thermometers, pack, by_cell)


def extended(series: Series, stored: Callable[[Key], Interval | None]) -> dict[Key, Interval]:
    """Every interval that these samples fall in. The first may go on from one that is `stored`."""
    intervals: dict[Key, Interval] = {}
    for step_s in STEPS_S if len(series.unix_s) else ():
        before = stored(_key(series.unix_s[0], step_s))
        fits = before and before.cells.shape[1] == series.cells["voltage_v"].shape[1]
        intervals |= _continued(series, step_s, before if fits else None)
    return intervals


def interval_starts(unix_s: Array, step_s: int) -> Indices:
    return np.flatnonzero(np.diff(unix_s // step_s, prepend=np.nan) != 0)


def _key(unix_s: float, step_s: int) -> Key:
    return step_s, int(unix_s // step_s * step_s)


def _continued(series: Series, step_s: int, before: Interval | None) -> dict[Key, Interval]:
    intervals = {}
    if before:
        covered = (series.unix_s // step_s == before.unix_s // step_s) & (
            series.unix_s <= before.unix_s
        )
        series = series[~covered] if covered.any() else series
    for interval in _summaries(series, interval_starts(series.unix_s, step_s)):
        key = _key(interval.unix_s, step_s)
        follows = before and key == _key(before.unix_s, step_s)
        intervals[key] = before.followed_by(interval) if before and follows else interval
    return intervals


def _summaries(series: Series, starts: Indices) -> list[Interval]:
    if not len(starts):
        return []
    ends, unknown = (
        np.append(starts[1:], len(series.unix_s)) - 1,
        np.nan * series.cells["voltage_v"],
    )

    def last_known(values: Array) -> Array:
        rows = np.where(np.isnan(values), -1, np.indices(values.shape)[0])
        found = np.maximum.reduceat(rows, starts)
        return np.where(found < 0, np.nan, np.take_along_axis(values, found, axis=0))

    cell = {name: last_known(series.cells.get(name, unknown)) for name in CELL_COLUMNS}
    pack = {name: last_known(values) for name, values in series.pack.items()}
    amounts = series.moved_ah.clip(min=0), (-series.moved_ah).clip(min=0), series.counted_s
    for name, amount in zip(schema.SUMMED, amounts, strict=True):
        pack[name] = np.add.reduceat(amount, starts)
    # Sensors that belong to no one cell still count for the pack's range.
    ranged = series.cells | {"temperature_c": series.thermometers_c}
    for end, combine in ("min", np.fmin), ("max", np.fmax):
        cell[f"{end}_voltage_v"] = combine.reduceat(series.cells["voltage_v"], starts)
        for name in schema.RANGED:
            by_sample = combine.reduce(ranged[name], axis=1, initial=np.nan)
            pack[f"{end}_{name}"] = combine.reduceat(by_sample, starts)
    of_pack = np.stack([pack[name] for name in PACK_COLUMNS], axis=1)
    of_cells = np.stack([cell[name] for name in CELL_COLUMNS], axis=1)
    return list(map(Interval, series.unix_s[ends].tolist(), of_pack, of_cells))


def _kinds(columns: Sequence[str]) -> np.ndarray:
    """For each column: whether it is a least value, a greatest, or a sum."""
    return np.array(
        [(n.startswith("min_"), n.startswith("max_"), n in schema.SUMMED) for n in columns]
    ).T


_PACK_KINDS, _CELL_KINDS = _kinds(PACK_COLUMNS), _kinds(CELL_COLUMNS)


def _merged(kinds: np.ndarray, before: Array, later: Array) -> Array:
    merged = np.where(np.isnan(later), before, later)
    for rows, combine in zip(kinds, (np.fmin, np.fmax, np.add), strict=True):
        merged[rows] = combine(before[rows], later[rows])
    return merged
