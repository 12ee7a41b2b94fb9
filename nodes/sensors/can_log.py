"""The `can_log` node: a CAN log, paced like any replay so that nothing is lost."""

import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.nodes.sensors.drivers.base import Reading
from cellgraph.nodes.sensors.drivers.can_log import log_readings
from cellgraph.nodes.sensors.drivers.can_map import CanSettings, load_map
from cellgraph.nodes.sensors.drivers.can_stamps import TimeUnit
from cellgraph.nodes.sensors.pace import Pace
from cellgraph.nodes.sensors.reading_source import MeasuredSource
from cellgraph.runtime.node import Pack


class CanLogParams(CanSettings):
    log: Path
    channel: str | None = None
    time_unit: TimeUnit | None = None  # of the stamps; default: the format's
    at_rest: bool = False  # take the current as 0
    sample_period_s: float = Field(1.0, ge=0.001, le=60)
    duration_s: float | None = Field(None, gt=0)
    speed: float = Field(1.0, ge=0)


def readings_of(params: CanLogParams) -> Iterator[tuple[float, Reading]]:
    signals = load_map(params)
    for time_s, reading in log_readings(
        params.log, signals, params.sample_period_s, params.channel, params.time_unit
    ):
        if time_s > (params.duration_s or math.inf):
            return
        if params.at_rest:
            reading = replace(reading, current_a=0.0, earlier_a=np.empty(0), current_note="")
        yield time_s, reading


class CanLogNode(MeasuredSource):
    Params = CanLogParams

    @classmethod
    def count_cells(cls, params: Any) -> int | None:
        return len(load_map(params).voltages)

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        next(readings_of(params), None)

    def start(self, snapshot: Any) -> None:
        super().start(snapshot)
        self._readings = readings_of(self.params)
        self._to_skip = self.tally.seq  # after a crash
        self._pace = Pace(self.params.speed)

    def poll(self) -> float | None:
        found = next(self._readings, None)
        if found is None:
            self.finished = True
            return None
        if self._to_skip:
            self._to_skip -= 1
            return 0.0
        self.emit(*found)
        return self._pace.wait_s(self.params.sample_period_s)
