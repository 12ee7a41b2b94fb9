"""The `bq76952` node."""

from contextlib import ExitStack
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.drivers.bq76952 import Bq76952, Bq76952Settings
from cellgraph.nodes.sensors.drivers.bq76952_frames import INPUTS
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.bq76952 import Bq76952Emulator
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.hardware_source import BmsParams, LiveSource


class Bq76952Params(Bq76952Settings, BmsParams):
    pass


class Bq76952Node(LiveSource):
    Params = Bq76952Params

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        if cells and cells > INPUTS:
            raise InputError(f"a BQ76952 measures at most {INPUTS} cells, but cells is {cells}")
        if cells and params.inputs and len(params.inputs) != cells:
            named = len(params.inputs)
            raise InputError(
                f"inputs names {named} cells, but cells is {cells}; set cells:={named}"
            )
        bus = rig and EmulatedBus(
            rig, {params.address: Bq76952Emulator(rig, params, running=not params.actuate)}
        )
        return Link(Bq76952(params, bus), params.current_sign, cells, cls.clock)
