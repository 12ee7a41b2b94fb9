"""Writes every topic to an MCAP recording."""

import math
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.files import check_writable
from cellgraph.msgs import topics
from cellgraph.runtime.node import Node, Pack, Params
from cellgraph.storage.recording.container import library
from cellgraph.storage.recording.recorder import Recorder


class RecordParams(Params):
    path: Path
    ros2_only: bool = False  # only BatteryState, which makes the file a ROS 2 bag


class RecordNode(Node):
    Params = RecordParams
    subscribes = (topics.EVERYTHING,)
    essential = False
    writes = ("path",)

    @classmethod
    def prepare(cls, params: RecordParams, pack: Pack | None) -> None:
        library("stream_reader")
        check_writable(params.path)
        if params.path.exists() and not params.path.is_file():
            raise InputError(f"{params.path} is not a regular file; record to one")

    def start(self, snapshot: Any) -> None:
        design_ah = self.context.pack.cell.capacity_ah if self.context.pack else math.nan
        self._recorder = snapshot or Recorder(self.params.path, design_ah, self.params.ros2_only)

    def on_message(self, topic: str, message: Any) -> None:
        self._recorder.add(topics.in_namespace(self.context.namespace, topic), message)

    def on_tick(self) -> None:
        if self.context.pack is None:  # beside a graph there are no snapshots to do it
            self._recorder.flush()

    def snapshot(self) -> Any:
        self._recorder.flush()
        return self._recorder

    def close(self) -> None:
        self._recorder.close()
