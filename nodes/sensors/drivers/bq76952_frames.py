"""The BQ769x2's registers and I2C framing, from TI's reference manual SLUUBY2B."""

import struct

from cellgraph.nodes.sensors.drivers.base import DeviceError

INPUTS = 16
BUFFER_BYTES = 32
NAMES = {0x7695: "BQ76952", 0x7694: "BQ76942"}

# Direct commands
CONTROL_STATUS = 0x00
SAFETY_A, SAFETY_B = 0x03, 0x05
BATTERY_STATUS = 0x12
CELL_1, STACK, CURRENT = 0x14, 0x34, 0x3A
SUBCOMMAND, BUFFER, CHECKSUM = 0x3E, 0x40, 0x60
FET_STATUS = 0x7F
THERMISTORS = {
    "die": 0x68,
    "cfetoff": 0x6A,
    "dfetoff": 0x6C,
    "alert": 0x6E,
    "ts1": 0x70,
    "ts2": 0x72,
    "ts3": 0x74,
    "hdq": 0x76,
    "dchg": 0x78,
    "ddsg": 0x7A,
}

# Subcommands
DEVICE_NUMBER = 0x0001
FET_ENABLE = 0x0022  # toggles
MANUFACTURING_STATUS = 0x0057
DASTATUS6 = 0x0076
ACTIVE_CELLS = 0x0083
DISCHARGE_OFF, CHARGE_OFF, ALL_FETS_OFF, ALL_FETS_ON = 0x0093, 0x0094, 0x0095, 0x0096
SLEEP_DISABLE = 0x009A

# Data memory
CC_GAIN, CAPACITY_GAIN = 0x91A8, 0x91AC
ENABLED_PROTECTIONS = 0x9261  # A, B and C
PROTECTION_SETTINGS = ENABLED_PROTECTIONS, 0x9265, 0x9269  # then those that open CHG, and DSG
DA_CONFIGURATION, VCELL_MODE, FET_OPTIONS = 0x9303, 0x9304, 0x9308
BALANCE_CONFIGURATION, BALANCE_INTERVAL = 0x9335, 0x9339

# Bits
DEEPSLEEP = 0x0004  # of CONTROL_STATUS
CONFIG_UPDATE, POR, SEALED = 0x0001, 0x0008, 0x0300  # of BATTERY_STATUS
CHARGE_FET, DISCHARGE_FET = 0x01, 0x04  # of FET_STATUS
FET_EN = 0x10  # of MANUFACTURING_STATUS
SERIES_FETS, HOST_FET_EN = 0x01, 0x04  # of FET_OPTIONS
FACTORY_PROTECTIONS = 0x88  # of the first two bytes of ENABLED_PROTECTIONS
HOST_WATCHDOG = 0x02  # of each protections C
OWN_BALANCING, NO_HOST_BALANCING = 0x03, 0x10  # of BALANCE_CONFIGURATION

# The subcommand that blocks each set of FETs
BLOCKS = {
    CHARGE_FET: CHARGE_OFF,
    DISCHARGE_FET: DISCHARGE_OFF,
    CHARGE_FET | DISCHARGE_FET: ALL_FETS_OFF,
}

CC_GAIN_OHM = 7.5684e-3  # the right CC_GAIN times the shunt's resistance
CAPACITY_PER_CC_GAIN = 298261.6178  # the right CAPACITY_GAIN over CC_GAIN
ACCUMULATOR = struct.Struct("<iII")  # DASTATUS6: whole counts times hours, 2^32ths of one, seconds

# Bits of SAFETY_A, then of SAFETY_B, then of BATTERY_STATUS
PROTECTIONS = {
    2: "cell under-voltage",
    3: "cell over-voltage",
    4: "charge over-current",
    5: "discharge over-current 1",
    6: "discharge over-current 2",
    7: "short circuit",
    8: "too cold to charge",
    9: "too cold to discharge",
    12: "too hot to charge",
    13: "too hot to discharge",
    14: "chip too hot",
    15: "FETs too hot",
    16 + 11: "safety fault",
    16 + 12: "permanent failure",
}


def _crc_of_byte(crc: int) -> int:
    for _ in range(8):
        crc = (crc << 1 ^ 0x07 if crc & 0x80 else crc << 1) & 0xFF
    return crc


_CRC = bytes(map(_crc_of_byte, range(256)))


def crc8(data: bytes) -> int:
    crc = 0
    for byte in data:
        crc = _CRC[crc ^ byte]
    return crc


def write_header(address: int, register: int) -> bytes:
    """What the first CRC of a write covers, before its data byte."""
    return bytes([address << 1, register])


def read_header(address: int, register: int) -> bytes:
    return bytes([address << 1, register, address << 1 | 1])


def add_crc(header: bytes, data: bytes) -> bytes:
    """Follow every data byte with its CRC. Only the first covers `header`."""
    framed = bytearray()
    for byte in data:
        framed += bytes([byte, crc8(header + bytes([byte]))])
        header = b""
    return bytes(framed)


def strip_crc(header: bytes, framed: bytes) -> bytes:
    data = framed[::2]
    if add_crc(header, data) != framed:
        raise DeviceError("bad CRC; check the wiring, or set crc:=false if the chip sends none")
    return data


def trailer(subcommand: int, data: bytes) -> bytes:
    """The checksum and length that go with a subcommand's data."""
    return bytes([~(sum(subcommand.to_bytes(2, "little")) + sum(data)) & 0xFF, len(data) + 4])


def parse_buffer(subcommand: int, buffer: bytes, checked_by: bytes, wanted: int) -> bytes:
    """The first `wanted` bytes of a subcommand's reply. The chip's own length is trusted."""
    data = buffer[: max(checked_by[1] - 4, 0)] if len(checked_by) == 2 else b""
    if len(data) < wanted or trailer(subcommand, data) != checked_by:
        raise DeviceError(f"bad checksum or length for {subcommand:#06x}; check the wiring")
    return data[:wanted]


def units(da_configuration: int) -> tuple[float, float]:
    """Amps per count of CURRENT, and volts per count of STACK."""
    return 1e-4 * 10 ** (da_configuration & 0x03), 0.01 if da_configuration & 0x04 else 0.001
