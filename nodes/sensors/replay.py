"""A log as the sensor."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.msgs.topics import MEASUREMENT
from cellgraph.msgs.types import Message
from cellgraph.nodes.sensors.pace import Pace
from cellgraph.runtime.node import Source
from cellgraph.storage.logs import LogOptions, open_log

LONGEST_PAUSE_S = 60.0  # of the log's time: nobody wants to sit through a gap of days
_NONE = np.empty(0)


class ReplayNode(Source):
    class Params(LogOptions):
        log: Path
        speed: float = Field(default=1.0, ge=0, allow_inf_nan=False)
        duration_s: float | None = Field(default=None, gt=0)

    arrays = True

    @classmethod
    def count_cells(cls, params: Any) -> int:
        return open_log(params.log, params).cells

    def start(self, snapshot: Any) -> None:
        self._seq: int = snapshot or 0
        self._pace = Pace(self.params.speed)
        self._messages = self._read(self._seq)
        self._next: Message | None = None

    def _read(self, resumed_at: int) -> Iterator[Message | None]:
        """The measurements from `resumed_at` on, after a None for each chunk passed over."""
        log = open_log(self.params.log, self.params)
        count, first, end_s = ChargeCounter().count, 0, None
        for chunk in log.chunks():
            samples = chunk.samples(count)
            if end_s is None:
                end_s = samples.time_s[0] + (self.params.duration_s or np.inf)
            for row in range(max(resumed_at - first, 0), len(samples)):
                if samples.time_s[row] > end_s:
                    return
                yield {
                    "seq": first + row,
                    "time_s": samples.time_s.item(row),
                    "current_a": samples.current_a.item(row),
                    "charge_ah": samples.charge_ah.item(row),
                    "uncounted_s": samples.uncounted_s.item(row),
                    "voltage_v": samples.voltage_v[row],
                    "temperature_c": samples.temperature_c[row] if log.has_temperature else _NONE,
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
