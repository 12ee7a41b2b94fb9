"""CAN frames in, the latest value of each mapped signal out."""

import math
from collections import defaultdict, deque
from typing import Any

import numpy as np

from cellgraph.common.imports import import_extra
from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers.base import ReadAt, Reading
from cellgraph.nodes.sensors.drivers.can_map import Channel, SignalMap

MAX_CURRENTS = 100_000  # kept between two readings


class Decoder:
    """A value holds until the next one, but for no longer than its `stale_s`."""

    def __init__(self, signals: SignalMap) -> None:
        self._decode_error = import_extra("cantools", "can").database.DecodeError
        self._signals = signals
        channels = signals.channels
        self._messages = {_key(channel.message): channel.message for channel in channels}
        self._slots: dict[Any, list[tuple[int, Channel]]] = defaultdict(list)
        for slot, channel in enumerate(channels):
            self._slots[_key(channel.message), channel.signal.name].append((slot, channel))
        self._stale_s = np.array([channel.stale_s for channel in channels])
        self._values = np.full(len(channels), np.nan)
        self._heard_at = np.full(len(channels), -np.inf)
        self._currents: deque[float] = deque(maxlen=MAX_CURRENTS)
        self.sweep_s = float(self._stale_s.max())  # by then everything should have been heard

    @property
    def frame_ids(self) -> list[tuple[int, bool]]:
        """Each mapped frame's identifier, and whether it is an extended one."""
        return list(self._messages)

    @property
    def complete(self) -> bool:
        return bool(np.isfinite(self._heard_at).all())

    def silent(self, now_s: float) -> bool:
        return not (now_s - self._heard_at <= self._stale_s).any()

    def wants(self, frame: Any) -> bool:
        mapped = (frame.arbitration_id, frame.is_extended_id) in self._messages
        return mapped and not (frame.is_error_frame or frame.is_remote_frame)

    def add(self, frame: Any, now_s: float) -> None:
        if not self.wants(frame):
            return
        key = frame.arbitration_id, frame.is_extended_id
        try:
            raw = self._messages[key].decode(
                bytes(frame.data), decode_choices=False, scaling=False, allow_truncated=True
            )
        except self._decode_error:  # a multiplexer value that the DBC does not know
            return
        for name, counts in raw.items():
            for slot, channel in self._slots.get((key, name), ()):
                if channel.index is None or raw.get(channel.index[0]) == channel.index[1]:
                    self._values[slot] = value = _value(channel, counts, raw)
                    self._heard_at[slot] = now_s
                    if self._signals.current and channel is self._signals.current[0]:
                        self._currents.append(value)

    def reading(self, now_s: float) -> Reading:
        signals = self._signals
        values = np.where(now_s - self._heard_at <= self._stale_s, self._values, np.nan)
        voltage_v, temperature_c, current_a, pack_v = self._by_kind(values)
        earlier_a = np.array(self._currents)[:-1]
        self._currents.clear()
        return Reading(
            current_a=current_a,
            voltage_v=voltage_v,
            temperature_c=temperature_c,
            earlier_a=earlier_a,
            pack_v=pack_v,
            current_note="" if signals.current else "the map names no current signal",
        )

    def read_at(self) -> ReadAt:
        voltage_s, temperature_s, current_s, pack_s = self._by_kind(self._heard_at)
        return ReadAt(current_s, voltage_s, pack_s, temperature_s)

    def _by_kind(self, slots: Array) -> tuple[Array, Array, float, float]:
        signals = self._signals
        counts = len(signals.voltages), len(signals.temperatures), len(signals.current)
        cells, thermometers, current, pack = np.split(slots, np.cumsum(counts))
        return cells, thermometers, float([*current, np.nan][0]), float([*pack, np.nan][0])


def _key(message: Any) -> tuple[int, bool]:
    return message.frame_id, message.is_extended_frame


def _value(channel: Channel, counts: float, raw: dict[str, float]) -> float:
    flagged = (
        channel.valid is not None and raw.get(channel.valid.signal) not in channel.valid.values
    )
    value = counts * channel.factor + channel.offset
    return (
        value
        if math.isfinite(value) and not (flagged or counts in channel.invalid_raw)
        else math.nan
    )
