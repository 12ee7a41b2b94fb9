"""A log as the sensor."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.msgs.topics import MEASUREMENT
from cellgraph.msgs.types import Message
from cellgraph.nodes.sensors.pace import Pace
from cellgraph.runtime.node import Pack, Source
from cellgraph.storage.logs import Chunk, Log, LogOptions, open_log, with_usable_voltage

LONGEST_PAUSE_S = 60.0  # of the log's time: nobody wants to sit through a gap of days
_NONE = np.empty(0)


def _open(params: Any, pack: Pack | None) -> tuple[Log, Iterator[Chunk]]:
    if pack and pack.series > 1:
        params = params.model_copy(update={"series": pack.series})
    log = open_log(params.log, params)
    return log, with_usable_voltage(log.chunks(), pack.cell, log.path) if pack else log.chunks()


class ReplayNode(Source):
    class Params(LogOptions):
        log: Path
        speed: float = Field(default=1.0, ge=0, allow_inf_nan=False)
        duration_s: float | None = Field(default=None, gt=0)

    arrays = True

    @classmethod
    def count_cells(cls, params: Any) -> int:
        return open_log(params.log, params).cells

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        log, chunks = _open(params, pack)
        log.quiet = True  # the node will say it all
        next(islice(chunks, 1, None), None)  # an error now is plainer than a node that dies

    def start(self, snapshot: Any) -> None:
        self._seq: int = snapshot or 0
        self._pace = Pace(self.params.speed)
        self._messages = self._read(self._seq)
        self._next: Message | None = None

    def _read(self, resumed_at: int) -> Iterator[Message | None]:
        """The measurements from `resumed_at` on, after a None for each chunk passed over."""
        log, chunks = _open(self.params, self.context.pack)
        count, first, end_s = ChargeCounter().count, 0, None
        fitted = False
        for chunk in chunks:
            samples = chunk.samples(count)
            if end_s is None:
                end_s = samples.time_s[0] + (self.params.duration_s or np.inf)
            # An entry in temperature_c says that a thermometer is fitted, so it takes a reading.
            read = np.isfinite(samples.temperature_c).any(axis=1)
            measured = 0 if fitted else np.append(read, True).argmax()
            fitted = fitted or bool(read.any())
            for row in range(max(resumed_at - first, 0), len(samples)):
                if samples.time_s[row] > end_s:
                    return
                dated = {} if chunk.unix_s is None else {"unix_s": chunk.unix_s.item(row)}
                yield dated | {
                    "seq": first + row,
                    "time_s": samples.time_s.item(row),
                    "current_a": samples.current_a.item(row),
                    "charge_ah": samples.charge_ah.item(row),
                    "uncounted_s": samples.uncounted_s.item(row),
                    "voltage_v": samples.voltage_v[row],
                    "temperature_c": samples.temperature_c[row] if row >= measured else _NONE,
                    "bleed_a": samples.bleed_a[row] if log.has_bleed else _NONE,
                }
            first += len(samples)
            if first < resumed_at:
                yield None

    def poll(self) -> float | None:
        due = self._next
        if due:
            self.publish(MEASUREMENT, due)
            self._seq = due["seq"] + 1
        try:
            self._next = next(self._messages)
        except StopIteration:
            self.finished = True
            return None
        if not (due and self._next):
            return 0.0
        return self._pace.wait_s(min(max(self._next["time_s"] - due["time_s"], 0), LONGEST_PAUSE_S))

    def snapshot(self) -> int:
        return self._seq
