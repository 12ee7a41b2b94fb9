"""The `ros2_bridge` node: the pack as a `sensor_msgs/BatteryState` topic."""

import math
import time
from typing import Any

from cellgraph.common.dates import date_of
from cellgraph.msgs.topics import MEASUREMENT, STATE
from cellgraph.nodes.ros2 import dds
from cellgraph.nodes.viewers.base import Viewer
from cellgraph.runtime import node as base
from cellgraph.storage.recording import battery_state


class Ros2BridgeNode(Viewer):
    class Params(base.Params):
        topic: dds.TopicName = "/cellgraph/battery_state"

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        dds.check()

    def start(self, snapshot: Any) -> None:
        self._channel = dds.Channel(self.params.topic, writes=True)

    def on_message(self, topic: str, message: Any) -> None:
        super().on_message(topic, message)
        if topic == MEASUREMENT:
            self._measurement = message
        elif topic == STATE and (view := self.latest.view()).live:
            # While the estimators are silent the guard repeats their figures; the view has none.
            state = {
                "pack_soc": view.pack["soc"],
                "usable_capacity_ah": view.pack["usable_capacity_ah"],
            }
            self._publish(state, {one["code"] for one in view.faults if one["severity"] == "fault"})

    def _publish(self, state: dict[str, float], faults: set[str]) -> None:
        unix_s, cell = date_of(self._measurement), self.pack.cell
        time_ns = time.time_ns() if math.isnan(unix_s) else round(1e9 * unix_s)
        pack = cell.nameplate_ah, self.pack.series, cell.chemistry.name
        data = battery_state.encode(time_ns, self._measurement, state, faults, *pack)
        message = dds.message_class().deserialize(data)
        message.header.frame_id = dds.OUR_FRAME
        self._channel.write(message)

    def close(self) -> None:
        self._channel.close()
