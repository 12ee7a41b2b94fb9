"""Writes every topic to an MCAP recording."""

import math
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.nodes.recorders.base import DiskNode, OutputParams
from cellgraph.runtime.node import Pack
from cellgraph.storage.recording.container import library
from cellgraph.storage.recording.recorder import Recorder


class RecordParams(OutputParams):
    ros2_only: bool = False  # only BatteryState, which makes the file a ROS 2 bag


class RecordNode(DiskNode):
    Params = RecordParams
    subscribes = (topics.EVERYTHING,)
    writes = ("path",)

    @classmethod
    def prepare(cls, params: RecordParams, pack: Pack | None) -> None:
        library("stream_reader")
        params.check()
        if params.path.exists() and not params.path.is_file():
            raise InputError(f"{params.path} is not a regular file; record to one")

    def start(self, snapshot: Any) -> None:
        pack, params = self.context.pack, self.params
        design_ah, series = (pack.cell.nameplate_ah, pack.series) if pack else (math.nan, 1)
        chemistry = pack.cell.chemistry.name if pack else ""
        self._recorder = snapshot or Recorder(
            params.files(), design_ah, params.ros2_only, series, chemistry
        )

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
