"""What a device driver is. Adding one takes `open`, `read` and `close`."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Literal

import numpy as np

from cellgraph.common.samples import Array

Clock = Callable[[], float]
Sign = Literal["charging", "discharging"]  # what a positive current means to a device
ZERO_CELSIUS_K = 273.15


def steady_clock() -> float:
    """Seconds that no setting of the date can move, the same in every process, suspend included."""
    if hasattr(time, "CLOCK_BOOTTIME"):
        return time.clock_gettime(time.CLOCK_BOOTTIME)
    return time.monotonic()


class DeviceError(OSError):
    """The device gave no usable answer. The message says what was found and what to check."""


def _nothing() -> Array:
    return np.empty(0)


@dataclass(frozen=True)
class ReadAt:
    """When each value of a reading was read, on the device's clock. NaN is just now."""

    current_s: float = math.nan
    voltage_s: Array | float = math.nan
    pack_voltage_s: float = math.nan
    temperature_s: Array | float = math.nan

    def since(self, origin_s: float, speed: float = 1.0) -> "ReadAt":
        return ReadAt(*((at_s - origin_s) * speed for at_s in vars(self).values()))


@dataclass(frozen=True)
class Reading:
    """One look at a device. NaN marks an invalid value, None what the device cannot tell."""

    current_a: float = math.nan
    voltage_v: Array = field(default_factory=_nothing)
    temperature_c: Array = field(default_factory=_nothing)
    earlier_a: Array = field(default_factory=_nothing)  # currents heard since the last reading
    moved_ah: float = math.nan  # since the last reading, if the device counts charge itself
    balancing: tuple[bool, ...] = ()  # per cell, as the device reports it
    pack_v: float = math.nan  # measured apart from the cells
    unix_s: float = math.nan  # its date, if that is not now
    charge_on: bool | None = None
    discharge_on: bool | None = None
    protections: tuple[str, ...] = ()  # the device's own, where they have tripped
    current_note: str = ""  # why the current is missing or in doubt
    notes: tuple[str, ...] = ()  # whatever else the owner should check
    warnings: dict[str, str] = field(default_factory=dict)  # alerts by code; empty ends one
    read_at: ReadAt | None = None  # where the values come at different times
    charge_limit_a: float = math.nan  # the device's own
    discharge_limit_a: float = math.nan
    lost: str = ""  # why the device gave nothing
    current_fallback: bool = False  # the current is the BMS's, since the better source is away
    raw_current_a: float = math.nan  # where a bank's shunt has corrected `current_a`

    def signed(self, positive: Sign) -> "Reading":
        """The same with charging positive, given what the device means by positive."""
        if positive == "charging":
            return self
        return replace(
            self, current_a=0.0 - self.current_a, earlier_a=-self.earlier_a, moved_ah=-self.moved_ah
        )


@dataclass(frozen=True)
class Outputs:
    """What the switches should do. The default is the safe state."""

    charge: bool = False
    discharge: bool = False
    balance: tuple[bool, ...] = ()


class Device:
    """Any method may raise `OSError`; the device is then closed and, later, opened again."""

    listens = False  # it talks unasked, so `listen` must be called often
    backs_off = True  # after a failure, it is left alone for a while
    place = ""  # where it is attached, for messages
    identity = ""  # what it says it is, once open
    temperatures = 0  # how many it reports, if that is known before it answers
    open_switch_forbids = False  # not on a chip that opens one to sleep, or may have none fitted
    exclusive = True  # lock other programs out, where the connection can
    lost_settings = ""  # while set, why it must not be switched on
    memory: Any = None  # what it has learned that should outlast a crash of the node

    def open(self) -> None:
        raise NotImplementedError

    def listen(self) -> bool:
        """Take in what has arrived. False while a first reading would be premature."""
        return True

    def read(self) -> Reading:
        raise NotImplementedError

    def apply(self, outputs: Outputs) -> None:
        """Set the switches. Called again every few seconds, also when nothing has changed."""
        raise NotImplementedError

    def close(self) -> None:
        """Safe to call at any time, also after a failed `open`."""


def set_bits(mask: int, names: dict[int, str]) -> tuple[str, ...]:
    return tuple(name for bit, name in names.items() if mask >> bit & 1)


def cell_volts(millivolts: Array) -> Array:
    """Volts from 16-bit cell readings. An input that is open or unread gives 0 or a rail."""
    return np.where((millivolts > 0) & (millivolts < 0x7FFF), millivolts / 1000, np.nan)
