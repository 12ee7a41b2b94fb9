"""The nodes that read a BMS through a gateway."""

from contextlib import ExitStack
from typing import Any, cast

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.gateways.bluetooth import NOT_FOR_SAFETY, BluetoothSettings
from cellgraph.nodes.sensors.gateways.device import Gateway
from cellgraph.nodes.sensors.gateways.esphome import EsphomeSettings
from cellgraph.nodes.sensors.gateways.home_assistant import HomeAssistantSettings
from cellgraph.nodes.sensors.gateways.mqtt import MqttSettings
from cellgraph.nodes.sensors.hardware_source import LiveSource, MonitorParams
from cellgraph.runtime.node import Pack


class GatewayParams(MonitorParams):
    bleed_ohm: float | None = Field(None, ge=0.1)  # for a gateway that tells which cells bleed


class GatewayNode(LiveSource):
    survives_cell_change = True

    @classmethod
    def count_cells(cls, params: Any) -> int | None:
        gateway = Gateway(params, params.cells, cls.clock)
        return 1 if params.series > 1 else params.cells or gateway.count_cells()

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        if params.emulate:
            raise InputError("a gateway has no emulator; for a dry run, launch sim")
        if params.series != pack.series:
            raise InputError(f"the pack's series is {pack.series}; give this node the same")
        super().prepare(params, pack)

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        gateway = Gateway(params, cells, cls.clock)
        stack.callback(gateway.disconnect)
        return Link(gateway, params.current_sign or gateway.topics.current_sign, cells, cls.clock)

    # A thermometer that breaks must not count as "not fitted" after the next start.

    @property
    def _fitted(self) -> set[int]:
        return cast(Gateway, self._link.device).fitted

    def start(self, snapshot: Any) -> None:
        super().start(snapshot)
        self._fitted.update(snapshot["thermometers"] if snapshot else ())

    def snapshot(self) -> Any:
        return super().snapshot() | {"thermometers": sorted(self._fitted)}

    def checkpoint(self) -> dict[str, Any]:
        own = {"gateway": self._link.device.place, "thermometers": sorted(self._fitted)}
        return (super().checkpoint() or {}) | own

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        super().resume(checkpoint, off_s)
        if checkpoint["gateway"] == self._link.device.place:
            self._fitted.update(map(int, checkpoint["thermometers"]))


class MqttBmsParams(MqttSettings, GatewayParams):
    pass


class MqttBmsNode(GatewayNode):
    Params = MqttBmsParams


class EsphomeParams(EsphomeSettings, GatewayParams):
    pass


class EsphomeNode(GatewayNode):
    Params = EsphomeParams


class HomeAssistantParams(HomeAssistantSettings, GatewayParams):
    pass


class HomeAssistantNode(GatewayNode):
    Params = HomeAssistantParams


class BluetoothParams(BluetoothSettings, GatewayParams):
    pass


class BluetoothNode(GatewayNode):
    Params = BluetoothParams
    unfit_to_steer = NOT_FOR_SAFETY
