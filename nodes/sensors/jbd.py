"""The `jbd` node."""

from contextlib import ExitStack
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.drivers.jbd import Jbd, JbdSettings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.jbd import MOST_CELLS, JbdEmulator
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.hardware_source import BmsParams, LiveSource


class JbdParams(JbdSettings, BmsParams):
    pass


class JbdNode(LiveSource):
    Params = JbdParams

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        if cells and cells > MOST_CELLS:
            raise InputError(f"a JBD board has at most {MOST_CELLS} cells, but cells is {cells}")
        if rig:
            board = JbdEmulator(rig, params.current_sign, balances=bool(params.bleed_ohm))
            stack.callback(board.close)
            board.start()
            params = params.model_copy(update={"port": board.port})
        return Link(Jbd(params), params.current_sign, cells, cls.clock)
