"""TI's BQ76952 analogue front end. Its data memory is read, never written."""

import logging
import math
import struct
from typing import Annotated, Any, Literal, NamedTuple

import numpy as np
from pydantic import Field, field_validator

from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import (
    ZERO_CELSIUS_K,
    DeviceError,
    Outputs,
    Reading,
    Sign,
    cell_volts,
    set_bits,
)
from cellgraph.nodes.sensors.drivers.bleed_turns import BleedTurns
from cellgraph.nodes.sensors.drivers.bq76952_bus import Bq76952Bus
from cellgraph.nodes.sensors.drivers.bq76952_fets import Fets
from cellgraph.nodes.sensors.drivers.i2c import Address, BusNumber
from cellgraph.runtime.node import Params

log = logging.getLogger(__name__)

Pin = Literal["ts1", "ts2", "ts3", "cfetoff", "dfetoff", "alert", "hdq", "dchg", "ddsg", "die"]
Input = Annotated[int, Field(ge=1, le=bq.INPUTS)]
SHORTEST_BALANCE_INTERVAL_S = 5
LOST_SETTINGS = (
    "the chip was reset, or never set up, and lacks its protection settings; "
    "its FETs are not switched on until you configure it"
)


class Bq76952Settings(Params):
    bus: BusNumber = 1
    address: Address = 0x08
    crc: bool = False
    current_sign: Sign = "charging"
    inputs: list[Input] | None = Field(None, min_length=1)  # default: the chip's Vcell Mode
    thermistors: list[Pin] = Field(default=["ts1"])
    shunt_ohm: float | None = Field(None, gt=0)  # default: trust the chip's CC Gain
    da_configuration: int | None = Field(None, ge=0, le=0xFF)  # a sealed chip does not tell
    max_bleeding: int = Field(4, ge=1, le=bq.INPUTS // 2)  # as in Libre Solar's firmware

    @field_validator("inputs")
    @classmethod
    def _ascending(cls, inputs: list[int] | None) -> list[int] | None:
        if inputs and inputs != sorted(set(inputs)):
            raise ValueError(f"found {inputs}; list each input once, the lowest first")
        return inputs


class Units(NamedTuple):
    """What one count stands for."""

    amps: float
    volts: float
    amp_hours: float


class Bq76952(Bq76952Bus):
    """Its `memory` is whether the chip has been seen with settings that a reset would lose."""

    def __init__(self, settings: Bq76952Settings, emulated: Any = None) -> None:
        super().__init__(settings.bus, settings.address, settings.crc, emulated)
        self.settings = settings
        self.temperatures = len(settings.thermistors)
        self._inputs: list[int] = settings.inputs or []
        self._turns = BleedTurns(bq.INPUTS, settings.max_bleeding)
        self._watchdog_checked = False
        self._fets = Fets(self)
        self._bleeding = False  # at the host's command
        self._amps_per_count = 0.0  # of charging current; 0 while that is unknown
        self._accumulated: tuple[Units, float, int] | None = None  # at its last reading

    def open(self) -> None:
        super().open()
        self._fets, self._accumulated = Fets(self), None
        self.check_framing()
        number = self.query_word(bq.DEVICE_NUMBER)
        if number not in bq.NAMES:
            raise DeviceError(f"device number {number:#06x} is no BQ76952; check address:=")
        self.identity = bq.NAMES[number]

    def read(self) -> Reading:
        status = self._read_status()
        if status & bq.CONFIG_UPDATE:
            raise DeviceError("it is in CONFIG_UPDATE mode and does not measure; leave that mode")
        if self.word(bq.CONTROL_STATUS) & bq.DEEPSLEEP:
            raise DeviceError("it is in DEEPSLEEP mode and does not measure; wake it")
        units = self._read_configuration(_sealed(status))
        cells = self.steady_words(bq.CELL_1, bq.INPUTS)[np.array(self._inputs) - 1]
        stack, _, _, current = self.steady_words(bq.STACK, 4)
        pins = [bq.THERMISTORS[name] for name in self.settings.thermistors]
        kelvin = np.array([self.steady_words(pin, 1)[0] / 10 for pin in pins])
        safety = self.fetch(bq.SAFETY_A, 1) + self.fetch(bq.SAFETY_B, 1)
        fets = self.fetch(bq.FET_STATUS, 1)[0]
        active = self.query_word(bq.ACTIVE_CELLS)
        self._turns.count_reading()
        sign = 1 if self.settings.current_sign == "charging" else -1
        self._amps_per_count = 0.0 if self.lost_settings else sign * units.amps
        self._fets.spare_body_diode(self._amps_per_count)
        doubt = ""
        if self.lost_settings and not self.settings.shunt_ohm:
            doubt = "the current's scale is unknown; configure the chip or give shunt_ohm:="
        elif abs(current) >= 0x7FFF:
            doubt = "the current is out of range; raise its DA Configuration"
        return Reading(
            current_a=math.nan if doubt else float(current * units.amps),
            voltage_v=cell_volts(cells),
            temperature_c=np.where((kelvin > 0) & (kelvin < 3276), kelvin - ZERO_CELSIUS_K, np.nan),
            moved_ah=self._read_moved_ah(units),
            balancing=tuple(bool(active >> (number - 1) & 1) for number in self._inputs),
            pack_v=float(stack * units.volts) if 0 < stack < 0x7FFF else math.nan,
            charge_on=bool(fets & bq.CHARGE_FET),
            discharge_on=bool(fets & bq.DISCHARGE_FET),
            protections=set_bits(int.from_bytes(safety, "little") | status << 16, bq.PROTECTIONS),
            current_note=doubt,
            notes=(self.lost_settings,) if self.lost_settings else (),
        )

    def apply(self, outputs: Outputs) -> None:
        if outputs.charge or outputs.discharge or any(outputs.balance):
            self._read_status()  # it may have been reset since the last reading
        if self.lost_settings:
            outputs = Outputs()
        self._fets.allow(outputs.charge, outputs.discharge, self._amps_per_count)
        sealed = _sealed(self.word(bq.BATTERY_STATUS))
        self._bleed(outputs.balance, sealed)
        if outputs.charge or outputs.discharge or self._bleeding:
            self.command(bq.SLEEP_DISABLE)  # asleep, it drops the charge FET and balancing
        if not sealed:
            self._check_host_control(outputs)

    def _read_status(self) -> int:
        """Battery Status, from which `lost_settings` follows.

        POR is set by a reset and cleared by a change of settings. So it is always set on a chip
        that runs on the settings in its OTP, which a reset does not harm.
        """
        status = self.word(bq.BATTERY_STATUS)
        if not status & bq.POR:
            self.memory, lost = True, False
        elif self.memory or _sealed(status):  # only its OTP can seal a chip after a reset
            lost = bool(self.memory)
        else:
            lost = not self.query_word(bq.ENABLED_PROTECTIONS) & ~bq.FACTORY_PROTECTIONS
        self.lost_settings = LOST_SETTINGS if lost else ""
        return status

    def _read_moved_ah(self, units: Units) -> float:
        """From the chip's accumulator. One current reading spans 3 ms, and so aliases ripple."""
        whole, fraction, seconds = bq.ACCUMULATOR.unpack(
            self.query(bq.DASTATUS6, bq.ACCUMULATOR.size)
        )
        counts = whole + fraction / 2**32
        before, self._accumulated = self._accumulated, (units, counts, seconds)
        if before is None or before[0] != units or not 0 < before[2] <= seconds:
            return math.nan  # it has only just begun, or begun again
        return float((counts - before[1]) * units.amp_hours)

    def _bleed(self, wanted: tuple[bool, ...], sealed: bool) -> None:
        """Written every time, because the chip ends host balancing after its Balance Interval."""
        cells = self._turns.choose(wanted[: len(self._inputs)])
        mask = sum(1 << (self._inputs[cell] - 1) for cell in cells)
        if not (mask or self._bleeding) and (
            sealed or self.query(bq.BALANCE_CONFIGURATION, 1)[0] & bq.OWN_BALANCING
        ):
            return  # a zero would stop the chip's own balancing
        self._bleeding = True  # also if the write fails halfway
        self.command(bq.ACTIVE_CELLS, mask.to_bytes(2, "little"))
        self._bleeding = bool(mask)

    def _check_host_control(self, outputs: Outputs) -> None:
        options = self.query(bq.FET_OPTIONS, 1)[0]
        self._fets.in_series = bool(options & bq.SERIES_FETS)
        if not options & bq.HOST_FET_EN:
            raise DeviceError("it ignores FET commands; set HOST_FET_EN in its FET Options")
        if outputs.charge or outputs.discharge:
            self._check_watchdog()
            if not self.query_word(bq.MANUFACTURING_STATUS) & bq.FET_EN:
                self._read_status()  # a reset, too, puts the FETs in test mode
                if not self.lost_settings:
                    self.command(bq.FET_ENABLE)
        if any(outputs.balance):
            configuration, _, _, _, interval_s = self.query(bq.BALANCE_CONFIGURATION, 5)
            if configuration & bq.NO_HOST_BALANCING or interval_s < SHORTEST_BALANCE_INTERVAL_S:
                raise DeviceError(
                    "it will not balance for the host; clear CB_NO_CMD and set Cell Balance "
                    f"Interval to {SHORTEST_BALANCE_INTERVAL_S} s or more"
                )

    def _check_watchdog(self) -> None:
        if self._watchdog_checked:
            return
        if not all(self.query(group, 3)[2] & bq.HOST_WATCHDOG for group in bq.PROTECTION_SETTINGS):
            log.warning(
                "%s: the FETs will stay on if this computer fails; set HWDF in the chip's Enabled "
                "Protections C, CHG FET Protections C and DSG FET Protections C",
                self.place,
            )
        self._watchdog_checked = True

    def _read_configuration(self, sealed: bool) -> Units:
        """Learn the inputs in use and return the units. A reset changes them without notice."""
        settings = self.settings
        if sealed:
            if settings.da_configuration is None or not settings.inputs or settings.shunt_ohm:
                raise DeviceError(
                    "it is sealed, so its settings cannot be read; "
                    "give da_configuration:= and inputs:=, and no shunt_ohm:="
                )
            amps, volts = bq.units(settings.da_configuration)
            return Units(amps, volts, amps)
        configuration, mode = struct.unpack("<BH", self.query(bq.DA_CONFIGURATION, 3))
        if not (settings.inputs or (self.lost_settings and self._inputs)):
            self._inputs = [bit + 1 for bit in range(bq.INPUTS) if not mode or mode >> bit & 1]
        amps, volts = bq.units(configuration)
        gain, capacity_gain = struct.unpack("<ff", self.query(bq.CC_GAIN, 8))
        if settings.shunt_ohm:
            if not 0 < gain < math.inf:
                raise DeviceError(f"its CC Gain is {gain}; configure the chip")
            amps *= bq.CC_GAIN_OHM / settings.shunt_ohm / gain
        # The accumulator has a gain of its own, which is easily forgotten when CC Gain is set.
        known = 0 < gain < math.inf and 0 < capacity_gain < math.inf
        correction = gain * bq.CAPACITY_PER_CC_GAIN / capacity_gain if known else 1.0
        return Units(amps, volts, amps * correction)


def _sealed(status: int) -> bool:
    return status & bq.SEALED == bq.SEALED
