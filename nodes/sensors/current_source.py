"""The current from one source beside the cell voltages from another."""

import math
import time
from contextlib import ExitStack
from dataclasses import replace
from typing import Annotated, Any, Self

from pydantic import Discriminator, Tag, model_validator

from cellgraph.nodes.sensors.drivers.base import Clock, ReadAt, Reading
from cellgraph.nodes.sensors.drivers.ina import Ina, InaSettings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.drivers.vedirect import VeDirect, VeDirectSettings
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.emulators.ina import InaEmulator
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.gateways.device import Meter
from cellgraph.nodes.sensors.gateways.esphome import EsphomeSettings
from cellgraph.nodes.sensors.gateways.home_assistant import HomeAssistantSettings
from cellgraph.nodes.sensors.gateways.mqtt import MqttSettings
from cellgraph.runtime.node import Params

KIND_BY_KEY = {
    "broker": "mqtt",
    "host": "esphome",
    "url": "home_assistant",
    "port": "vedirect",
    "chip": "ina",
}


def _kind(given: Any) -> str | None:
    keys = given if isinstance(given, dict) else getattr(type(given), "model_fields", ())
    return next((kind for key, kind in KIND_BY_KEY.items() if key in keys), None)


CurrentFrom = Annotated[
    Annotated[MqttSettings, Tag("mqtt")]
    | Annotated[EsphomeSettings, Tag("esphome")]
    | Annotated[HomeAssistantSettings, Tag("home_assistant")]
    | Annotated[VeDirectSettings, Tag("vedirect")]
    | Annotated[InaSettings, Tag("ina")],
    Discriminator(
        _kind,
        custom_error_type="source",
        custom_error_message="give a mapping with one of: "
        + ", ".join(f"{key} ({kind})" for key, kind in KIND_BY_KEY.items()),
    ),
]


class CurrentParams(Params):
    # While `current_from` is away, the device's own current stands in. With `shunt` it does not,
    # which suits a monitor that has no current sensor wired.
    current_from: CurrentFrom | None = None
    shunt: InaSettings | None = None

    @model_validator(mode="after")
    def _one_current(self) -> Self:
        if self.current_from and self.shunt:
            raise ValueError("give current_from or shunt, not both")
        return self


def link_ina(
    settings: InaSettings, period_s: float, rig: Rig | None = None, clock: Clock = time.monotonic
) -> Link:
    bus = rig and EmulatedBus(rig, {settings.address: InaEmulator(rig, settings)})
    return Link(Ina(settings, period_s, bus), settings.current_sign, clock=clock)


def link_current(
    settings: CurrentFrom,
    period_s: float,
    stack: ExitStack,
    rig: Rig | None = None,
    clock: Clock = time.monotonic,
) -> Link:
    """Not yet opened."""
    if isinstance(settings, InaSettings):
        link = link_ina(settings, period_s, rig, clock)
    elif isinstance(settings, VeDirectSettings):
        link = Link(VeDirect(settings, clock), settings.current_sign, clock=clock)
    else:
        meter = Meter(settings, clock)
        stack.callback(meter.disconnect)
        link = Link(meter, settings.current_sign or meter.topics.current_sign, clock=clock)
    stack.callback(link.close)
    return link


class CurrentSource:
    """Passes readings on unchanged if the parameters name no other source."""

    def __init__(
        self,
        params: Any,
        period_s: float,
        stack: ExitStack,
        rig: Rig | None = None,
        clock: Clock = time.monotonic,
    ) -> None:
        self._falls_back = bool(getattr(params, "current_from", None))
        settings = params.current_from if self._falls_back else getattr(params, "shunt", None)
        self.link = link_current(settings, period_s, stack, rig, clock) if settings else None

    def is_ready(self) -> bool:
        """False while a first reading would be premature."""
        return self.link is None or self.link.listen()

    def merge(self, reading: Reading) -> Reading:
        if self.link is None:
            return reading
        own = self.link.read() or Reading()
        if self._falls_back and math.isnan(own.current_a):
            return replace(reading, current_fallback=not math.isnan(reading.current_a))
        current_s = own.read_at.current_s if own.read_at else math.nan
        read_at = reading.read_at or (own.read_at and ReadAt())
        taken = "current_a", "earlier_a", "moved_ah", "current_note"
        return replace(
            reading,
            read_at=read_at and replace(read_at, current_s=current_s),
            **{name: getattr(own, name) for name in taken},
        )
