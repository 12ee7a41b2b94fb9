"""The frames of JBD (Jiabaida, Xiaoxiang) boards, from the vendor's protocol V4."""

import struct
from dataclasses import dataclass

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers.base import DeviceError, cell_volts

START, END = 0xDD, 0x77
READ, WRITE = 0xA5, 0x5A
STATUS, CELLS, NAME, FETS = 0x03, 0x04, 0x05, 0xE1
OVERHEAD = 7  # bytes around the data
CHARGE, DISCHARGE = 0x01, 0x02  # on in the status, but off when written to FETS
TENFOLD_UNITS = 0x80  # beside them in the status: said to mean counts of 100 mA, but unconfirmed
ZERO_CELSIUS = 2731
NO_THERMISTOR_C = -30.0  # what an input reads that is open or not enabled
LOCKED = 12  # the protection bit for a FET that the host switched off
PROTECTIONS = {
    0: "cell over-voltage",
    1: "cell under-voltage",
    2: "pack over-voltage",
    3: "pack under-voltage",
    4: "too hot to charge",
    5: "too cold to charge",
    6: "too hot to discharge",
    7: "too cold to discharge",
    8: "charge over-current",
    9: "discharge over-current",
    10: "short circuit",
    11: "front-end fault",
}
# Voltage, current, (capacities, cycles, date), balancing twice, protections, (version, SOC),
# FETs, cells, thermistors.
STATUS_LAYOUT = struct.Struct(">Hh8xHHH2xBBB")


@dataclass(frozen=True)
class Frame:
    """A reply is (register, status, data); a request is (READ or WRITE, register, data)."""

    first: int
    second: int
    data: bytes = b""

    def __bytes__(self) -> bytes:
        body = bytes([self.second, len(self.data)]) + self.data
        checksum = (-sum(body) & 0xFFFF).to_bytes(2, "big")
        return bytes([START, self.first]) + body + checksum + bytes([END])


@dataclass(frozen=True)
class Status:
    pack_v: float
    current_a: float
    balancing: tuple[bool, ...]  # one per cell
    protections: int
    fets: int
    temperature_c: Array


def find_frame(received: bytes) -> tuple[Frame | None, bytes]:
    """The first sound frame and what follows it, or else None and what may yet become one.

    Frames are split by length, since START and END also occur in data. Noise is passed over.
    """
    keep = len(received)
    for start in (index for index, byte in enumerate(received) if byte == START):
        rest = received[start:]
        if len(rest) < OVERHEAD or len(rest) < OVERHEAD + rest[3]:
            keep = min(keep, start)
            continue
        frame = Frame(rest[1], rest[2], rest[4 : 4 + rest[3]])
        if rest.startswith(bytes(frame)):
            return frame, rest[OVERHEAD + rest[3] :]
    return None, received[keep:]


def reply_data(frame: Frame, register: int) -> bytes:
    # The checksum leaves out the register. One old board sends READ in its place.
    if frame.first not in (register, READ):
        raise DeviceError(f"asked for register {register:#04x}, but got {frame.first:#04x}")
    if frame.second:
        raise DeviceError(f"it refused register {register:#04x} with status {frame.second:#04x}")
    return frame.data


def parse_status(data: bytes) -> Status:
    """Register STATUS. What newer firmware appends is ignored."""
    size = STATUS_LAYOUT.size
    if len(data) < size or len(data) < size + 2 * data[size - 1]:
        raise DeviceError(f"a status of {len(data)} bytes is too short; is it a JBD board?")
    pack, current, low, high, protections, fets, cells, sensors = STATUS_LAYOUT.unpack_from(data)
    raw = np.frombuffer(data, ">u2", sensors, size).astype(float)
    return Status(
        pack_v=pack / 100 if 0 < pack < 0xFFFF else np.nan,
        current_a=current / 100 if abs(current) < 0x7FFF else np.nan,
        balancing=tuple(bool((high << 16 | low) >> cell & 1) for cell in range(cells)),
        protections=protections,
        fets=fets,
        temperature_c=np.where((raw > 0) & (raw < 0x7FFF), (raw - ZERO_CELSIUS) / 10, np.nan),
    )


def parse_cells(data: bytes, cells: int) -> Array:
    if len(data) != 2 * cells:
        raise DeviceError(f"it sent {len(data)} bytes of voltages for {cells} cells")
    return cell_volts(np.frombuffer(data, ">u2").astype(float))
