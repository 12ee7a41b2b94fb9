"""An INA228 or INA226, as it powers up: without averaging, so that it aliases ripple."""

import numpy as np

from cellgraph.nodes.sensors.drivers.ina import (
    AVERAGES,
    CHIPS,
    CONFIG,
    TEXAS_INSTRUMENTS,
    InaSettings,
)
from cellgraph.nodes.sensors.emulators.rig import Rig, to_counts

POWER_ON = {"ina228": {CONFIG: 0x0000, 0x01: 0xFB68}, "ina226": {CONFIG: 0x4127}}


class InaEmulator:
    def __init__(self, rig: Rig, settings: InaSettings) -> None:
        self._rig, self._settings = rig, settings
        self._chip = CHIPS[settings.chip]
        self.reset()

    def reset(self) -> None:
        chip = self._chip
        identity = {chip.maker: TEXAS_INSTRUMENTS, chip.maker + 1: chip.part << 4 | 1}
        self.words = POWER_ON[self._settings.chip] | identity
        self._pointer = 0

    def write(self, data: bytes) -> None:
        self._pointer = data[0]
        if len(data) == 3 and self._pointer in POWER_ON[self._settings.chip]:
            self.words[self._pointer] = int.from_bytes(data[1:], "big")

    def read(self, size: int) -> bytes:
        chip, settings = self._chip, self._settings
        if self._pointer == chip.shunt:
            averages = AVERAGES[self.words[chip.adc] >> chip.averaging_shift & 7]
            sensed = self._rig.sense_briefly(averages * chip.conversion_s)
            shunt_v = sensed.signed(settings.current_sign).current_a * settings.shunt_ohm
            data = self._convert(shunt_v / chip.shunt_step_v(self.words[CONFIG]))
        elif self._pointer == chip.shunt + 1:
            data = self._convert(max(0.0, np.nansum(self._rig.sense().voltage_v)) / chip.bus_v)
        else:
            data = self.words.get(self._pointer, 0).to_bytes(2, "big")
        return data.ljust(size, b"\xff")[:size]

    def _convert(self, counts: float) -> bytes:
        chip = self._chip
        clipped = to_counts(counts, 8 * chip.size - chip.unused_bits, signed=True)
        return (clipped << chip.unused_bits).to_bytes(chip.size, "big", signed=True)
