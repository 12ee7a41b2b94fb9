"""Readings at a steady period from a CAN log."""

import itertools
import logging
import math
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt
from cellgraph.nodes.sensors.drivers import can_stamps
from cellgraph.nodes.sensors.drivers.base import Reading
from cellgraph.nodes.sensors.drivers.can_files import FORMATS, open_frames
from cellgraph.nodes.sensors.drivers.can_frames import Decoder
from cellgraph.nodes.sensors.drivers.can_map import SignalMap

log = logging.getLogger(__name__)

JITTER_S = 1.0  # frames of one log may be out of order by less than this
HEAD_FRAMES = 1000  # from which the stamps are judged


def _on_one_channel(path: Path, frames: Iterator[Any], channel: str | None) -> Iterator[Any]:
    seen = channel
    for frame in frames:
        seen = str(frame.channel) if seen is None else seen
        if str(frame.channel) == seen:
            yield frame
        elif channel is None:
            raise InputError(
                f"{path}: the map's frames are on the channels {excerpt(seen)} and "
                f"{excerpt(str(frame.channel))}; choose one with channel:="
            )


def _mapped_frames(
    path: Path, decoder: Decoder, channel: str | None, unit: str | None
) -> Iterator[tuple[float, float, Any]]:
    """The frames that the map names.

    With each come the seconds from the first, which never go back, and the date of second 0.
    """
    with open_frames(path) as file:
        mapped = (one for one in file.frames if decoder.wants(one) and abs(one.timestamp) < 1e20)
        frames = _on_one_channel(path, mapped, channel)
        if head := list(itertools.islice(frames, HEAD_FRAMES)):
            can_stamps.check_order(path, head)
            if file.usual_unit and not unit:
                unit = can_stamps.find_unit(path, head, file.usual_unit)
            scale = can_stamps.UNITS_S[unit or "s"]
            origin_s, latest_s = head[0].timestamp * scale, 0.0
        for frame in itertools.chain(head, frames):
            stamp_s = frame.timestamp * scale
            if stamp_s - origin_s < latest_s - JITTER_S:
                log.warning("%s: time goes back after %.1f s; carrying on", path, latest_s)
                origin_s = stamp_s - latest_s
            latest_s = max(latest_s, round(stamp_s - origin_s, 6))
            dated = can_stamps.is_date(file.start_s + stamp_s)
            yield latest_s, file.start_s + origin_s if dated else math.nan, frame
    if not head:
        wanted = ", ".join(f"{frame_id:#x}" for frame_id, _ in decoder.frame_ids[:8])
        raise InputError(
            f"{path}: found no frame of the map ({wanted}); check map:=, dbc:= and channel:=, and "
            f"that the log is {FORMATS}"
        )


def log_readings(
    path: Path,
    signals: SignalMap,
    period_s: float,
    channel: str | None = None,
    unit: can_stamps.TimeUnit | None = None,
) -> Iterator[tuple[float, Reading]]:
    """From the end of the first sweep to the last frame, with charging positive."""

    def reading_at(time_s: float) -> Reading:
        reading = decoder.reading(time_s).signed(signals.current_sign)
        return replace(reading, unix_s=origin_s + time_s)

    decoder = Decoder(signals)
    slot, time_s, origin_s = 1, 0.0, math.nan
    for time_s, its_origin_s, frame in _mapped_frames(path, decoder, channel, unit):
        while (due_s := slot * period_s) < time_s:
            reading = reading_at(due_s)
            if decoder.complete or due_s > decoder.sweep_s:
                yield due_s, reading
            # One empty sample marks a gap, however long.
            slot = (
                max(slot + 1, math.ceil(time_s / period_s)) if decoder.silent(due_s) else slot + 1
            )
        decoder.add(frame, time_s)
        origin_s = its_origin_s
    yield time_s, reading_at(time_s)
