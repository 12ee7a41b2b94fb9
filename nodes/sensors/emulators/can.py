"""A BMS on python-can's virtual bus, which sends whatever a signal map expects to hear."""

import math
from typing import Any

import numpy as np

from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import Reading
from cellgraph.nodes.sensors.drivers.can_map import Channel, SignalMap
from cellgraph.nodes.sensors.emulators.rig import Rig, Worker, to_counts


def encode(signals: SignalMap, sensed: Reading) -> list[Any]:
    """One sweep: a frame for each message and multiplexer value that the map names."""
    sensed = sensed.signed(signals.current_sign)
    values = [
        *sensed.voltage_v,
        *np.resize(sensed.temperature_c, len(signals.temperatures)),
        *[sensed.current_a] * len(signals.current),
        *[np.nansum(sensed.voltage_v)] * len(signals.pack_voltage),
    ]
    frames: dict[Any, dict[str, float]] = {}
    for channel, value in zip(signals.channels, values, strict=True):
        selectors = _selectors(channel)
        key = channel.message, tuple(selectors.items())
        frames.setdefault(key, dict(selectors)).update(_raw(channel, value))
    # A signal outside the multiplexing is in every frame of its message.
    plain = {message: raw for (message, selectors), raw in frames.items() if not selectors}
    multiplexed = {message for message, selectors in frames if selectors}
    return [
        _frame(message, plain.get(message, {}) | raw)
        for (message, selectors), raw in frames.items()
        if selectors or message not in multiplexed
    ]


def _selectors(channel: Channel) -> dict[str, int]:
    selectors = dict([channel.index] if channel.index else [])
    signal = channel.signal
    while signal.multiplexer_ids and signal.multiplexer_signal not in selectors:
        selectors[signal.multiplexer_signal] = signal.multiplexer_ids[0]
        signal = channel.message.get_signal_by_name(signal.multiplexer_signal)
    return selectors


def _raw(channel: Channel, value: float) -> dict[str, float]:
    signal, counts = channel.signal, (value - channel.offset) / channel.factor
    raw = {
        signal.name: counts
        if signal.is_float
        else to_counts(counts, signal.length, signal.is_signed)
    }
    if valid := channel.valid:
        invalid = min(set(range(len(valid.values) + 1)) - set(valid.values))
        raw[valid.signal] = invalid if math.isnan(value) else valid.values[0]
    return raw


def _frame(message: Any, raw: dict[str, float]) -> Any:
    unmapped = dict.fromkeys((signal.name for signal in message.signals), 0) | {
        signal.multiplexer_signal: signal.multiplexer_ids[0]
        for signal in message.signals
        if signal.multiplexer_ids
    }
    return import_extra("can", "can").Message(
        arbitration_id=message.frame_id,
        is_extended_id=message.is_extended_frame,
        is_fd=message.length > 8,
        data=message.encode(unmapped | raw, scaling=False, strict=False),
    )


class CanEmulator(Worker):
    """`channel` is the virtual channel to listen on."""

    def __init__(self, rig: Rig, signals: SignalMap, period_s: float) -> None:
        super().__init__()
        self._rig, self._signals = rig, signals
        self._period_s = min(period_s, *(channel.stale_s / 4 for channel in signals.channels))
        self.channel = f"emulated-{id(self):x}"
        self._bus = import_extra("can", "can").Bus(self.channel, "virtual")

    def work(self) -> None:
        if not self._rig.unplugged:
            for frame in encode(self._signals, self._rig.sense()):
                self._bus.send(frame)
        self.stopping.wait(self._period_s)

    def close(self) -> None:
        super().close()
        self._bus.shutdown()
