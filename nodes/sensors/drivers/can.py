"""A BMS on a CAN bus, through python-can. It only listens: no frame is ever sent."""

import contextlib
import logging
import time
from dataclasses import replace
from typing import Any

from pydantic import Field

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import Clock, Device, DeviceError, Reading
from cellgraph.nodes.sensors.drivers.can_frames import Decoder
from cellgraph.nodes.sensors.drivers.can_map import CanSettings, SignalMap
from cellgraph.runtime.node import Params

LONGEST_LISTEN_S = 0.1  # a flooded bus must not stop the samples


class BusSettings(Params):
    interface: str = "socketcan"  # any of python-can's
    channel: str = "can0"
    bitrate: int | None = Field(None, gt=0)
    options: dict[str, Any] = Field(default={})  # for the interface, such as {fd: true}


class CanBusSettings(CanSettings, BusSettings):
    pass


def check_interface(settings: BusSettings) -> None:
    known = import_extra("can", "can").VALID_INTERFACES
    if settings.interface not in known:
        fix = suggest(settings.interface, known)
        raise InputError(f"unknown CAN interface '{settings.interface}'; {fix}")


def open_bus(settings: BusSettings, filters: list[dict[str, Any]] | None = None) -> Any:
    can = import_extra("can", "can")
    logging.getLogger("can").setLevel(logging.CRITICAL)  # it would repeat each failed attempt
    options = ({"bitrate": settings.bitrate} if settings.bitrate else {}) | settings.options
    channel = int(settings.channel) if settings.channel.isdecimal() else settings.channel
    try:
        return can.Bus(channel, settings.interface, can_filters=filters, **options)
    except Exception as error:  # each vendor's library has errors of its own
        raise DeviceError(
            f"cannot open it ({error}); check interface:=, channel:= and that the link is up"
        ) from error


class CanBus(Device):
    listens = True

    def __init__(
        self,
        settings: CanBusSettings,
        signals: SignalMap,
        clock: Clock = time.monotonic,
    ) -> None:
        check_interface(settings)
        self.settings, self._signals, self._clock = settings, signals, clock
        self.place = f"{settings.interface} {settings.channel}"
        self.identity = f"CAN map {settings.map}"
        self.temperatures = len(signals.temperatures)
        self._bus: Any = None

    def open(self) -> None:
        self._decoder = Decoder(self._signals)
        filters = [
            {
                "can_id": frame_id,
                "can_mask": 0x1FFFFFFF if extended else 0x7FF,
                "extended": extended,
            }
            for frame_id, extended in self._decoder.frame_ids
        ]
        self._bus = open_bus(self.settings, filters)
        self._opened_at = self._clock()

    def listen(self) -> bool:
        # Frames are stamped on arrival: an adapter's own stamps may follow the wall clock.
        deadline = time.monotonic() + LONGEST_LISTEN_S
        while (frame := self._receive()) is not None:
            self._decoder.add(frame, self._clock())
            if time.monotonic() > deadline:
                break
        return self._decoder.complete or self._clock() - self._opened_at > self._decoder.sweep_s

    def read(self) -> Reading:
        if self._decoder.silent(self._clock()):
            raise DeviceError("no frame of the map arrives; check bitrate, termination and map:=")
        return replace(self._decoder.reading(self._clock()), read_at=self._decoder.read_at())

    def close(self) -> None:
        bus, self._bus = self._bus, None
        if bus is not None:
            with contextlib.suppress(Exception):
                bus.shutdown()

    def _receive(self) -> Any:
        try:
            # Where python-can filters in software, a time-out of 0 gives up at each foreign frame.
            return self._bus.recv(0.001)
        except Exception as error:
            raise DeviceError(f"cannot receive ({error}); check the adapter") from error
