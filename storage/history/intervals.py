"""Summing samples up into intervals of five minutes, an hour and a day."""

import math
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array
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
            key = step_s, int(sample.unix_s // step_s * step_s)
            if self._open.get(step_s, (None,))[0] != key[1]:
                before = self.unwritten.get(key) or stored(key)
                fits = before and before.cells.shape[1] == self._cells
                self._open[step_s] = key[1], before if fits else None
        self._batch.append(sample)
        return is_new

    def sum_up(self) -> None:
        """What an interval already covers is left out: it may be played again after a crash."""
        batch, self._batch = self._batch, []
        whole = _summary(batch, self._cells) if batch else None
        for step_s, (start_s, before) in self._open.items():
            fresh = [sample for sample in batch if not before or sample.unix_s > before.unix_s]
            if whole and fresh:
                later = whole if len(fresh) == len(batch) else _summary(fresh, self._cells)
                interval = before.followed_by(later) if before else later
                self._open[step_s], self.unwritten[step_s, start_s] = (start_s, interval), interval


def _summary(samples: Sequence[Sample], cells: int) -> Interval:
    unknown = np.full(cells, np.nan)

    def each(messages: Sequence[Message], name: str) -> Array:
        rows = [message.get(name, ()) for message in messages]
        return np.array([row if len(row) == cells else unknown for row in rows], float)

    _, moved_ah, counted_s, measurements, answers, truths = zip(*samples, strict=True)
    states = [state for state in answers if state] or [{}]
    series = {name: each(states, name) for name in schema.RANGED if name in schema.ESTIMATED}
    series |= {name: each(measurements, name) for name in schema.MEASURED}
    cell = {name: each(states[-1:], name)[0] for name in schema.ESTIMATED}
    cell |= {name: series[name][-1] for name in schema.MEASURED}
    cell |= {f"true_{name}": each(truths[-1:], name)[0] for name in schema.TRUE}
    cell["min_voltage_v"] = np.fmin.reduce(series["voltage_v"])
    cell["max_voltage_v"] = np.fmax.reduce(series["voltage_v"])

    # Sensors that belong to no one cell still count for the pack's range.
    series["temperature_c"] = np.concatenate(
        [[np.nan], *(m["temperature_c"] for m in measurements)]
    )
    pack = {name: states[-1].get(name, math.nan) for name in ("pack_soc", "usable_capacity_ah")}
    pack["charged_ah"] = sum(amount for amount in moved_ah if amount > 0)
    pack["discharged_ah"] = -sum(amount for amount in moved_ah if amount < 0)
    pack["counted_s"] = sum(counted_s)
    for name, values in series.items():
        pack[f"min_{name}"] = np.fmin.reduce(values, axis=None)
        pack[f"max_{name}"] = np.fmax.reduce(values, axis=None)
    return Interval(
        samples[-1].unix_s,
        np.array([pack[name] for name in PACK_COLUMNS], float),
        np.array([cell[name] for name in CELL_COLUMNS]),
    )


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
