"""The `can` node."""

from contextlib import ExitStack
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.drivers.base import Reading
from cellgraph.nodes.sensors.drivers.can import CanBus, CanBusSettings
from cellgraph.nodes.sensors.drivers.can_map import load_map
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.can import CanEmulator, encode
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.hardware_source import LiveSource, MonitorParams
from cellgraph.runtime.node import Pack


class CanParams(CanBusSettings, MonitorParams):
    pass


class CanNode(LiveSource):
    Params = CanParams

    @classmethod
    def count_cells(cls, params: Any) -> int | None:
        return len(load_map(params).voltages)

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        super().prepare(params, pack)
        if params.emulate:
            try:
                encode(load_map(params), Reading(0.0, np.ones(pack.cells), np.zeros(1)))
            except Exception as error:  # cantools decodes messages that it cannot encode
                raise InputError(f"cannot emulate this DBC ({error}); try can_log") from error

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        signals = load_map(params)
        if rig:
            bms = CanEmulator(rig, signals, params.sample_period_s / params.speed / 3)
            stack.callback(bms.close)
            bms.start()
            virtual = {"interface": "virtual", "channel": bms.channel, "options": {}}
            params = params.model_copy(update=virtual)
        return Link(CanBus(params, signals, cls.clock), signals.current_sign, cells, cls.clock)
