"""Readings at a steady period from a CAN log, in any format that python-can reads."""

import logging
import math
import re
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import IO, Any

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.text import excerpt, open_binary, open_text
from cellgraph.nodes.sensors.drivers.base import Reading
from cellgraph.nodes.sensors.drivers.can_frames import Decoder
from cellgraph.nodes.sensors.drivers.can_map import SignalMap

log = logging.getLogger(__name__)

MAX_LINE = 10_000
JITTER_S = 1.0  # frames of one log may be out of order by less than this
TEXT_READERS = {".asc": "ASCReader", ".csv": "CSVReader", ".trc": "TRCReader"}
BINARY = (".blf", ".mf4", ".db")
CANDUMP = re.compile(
    r"\(\d{1,12}[.]\d+\)\s+\S+\s+([0-9a-f]{3}|[0-9a-f]{8})#(r\d?|(#\d)?([0-9a-f]{2})*)(\s+[rt])?",
    re.IGNORECASE | re.ASCII,
)


class _Lines:
    """A text file as python-can wants it, which knows its line and passes over what is no frame."""

    def __init__(self, file: IO[str], path: Path, pattern: re.Pattern[str] | None) -> None:
        self.number = self.skipped = self.first_skipped = 0
        self._file, self._path, self._pattern = file, path, pattern
        self.read, self.write, self.close = file.read, file.write, file.close

    def __iter__(self) -> "_Lines":
        return self

    def __next__(self) -> str:
        while line := self._file.readline(MAX_LINE):
            self.number += 1
            if len(line) == MAX_LINE:
                raise InputError(
                    f"{self._path}:{self.number}: a line of over {MAX_LINE:,} characters; "
                    "is it a CAN log?"
                )
            if not (text := line.strip("\ufeff\x1a\0").strip()):
                continue
            if self._pattern is None or self._pattern.fullmatch(text):
                return " ".join(text.split()) if self._pattern else line
            self.skipped += 1
            self.first_skipped = self.first_skipped or self.number
        raise StopIteration


def read_frames(path: Path) -> Iterator[Any]:
    """A file that is not named like another format is taken as the output of `candump -L`."""
    can = import_extra("can", "can")
    suffix = Path(path.name.lower().removesuffix(".gz")).suffix
    if suffix in BINARY:
        with open_binary(path):
            yield from _guarded(lambda: can.LogReader(path), lambda: str(path))
        return
    with open_text(path) as file:
        lines = _Lines(file, path, None if suffix in TEXT_READERS else CANDUMP)
        reader = getattr(can, TEXT_READERS.get(suffix, "CanutilsLogReader"))
        yield from _guarded(lambda: reader(lines), lambda: f"{path}:{lines.number}")
    if lines.skipped:
        log.warning(
            "%s: skipped %d of %d lines, the first at line %d: not like '(0.01) can0 142#00FF'",
            *(path, lines.skipped, lines.number, lines.first_skipped),
        )


def _guarded(open_reader: Callable[[], Any], place: Callable[[], str]) -> Iterator[Any]:
    try:
        with open_reader() as reader:
            yield from reader
    except InputError:
        raise
    except Exception as error:  # python-can's readers fail in many ways
        raise InputError(
            f"{place()}: unreadable CAN log ({excerpt(str(error), 120)}); "
            "check that the file's ending matches its format. A .csv must be as python-can "
            "writes it: timestamp,arbitration_id,extended,remote,error,dlc,data"
        ) from None


def _mapped_frames(
    path: Path, decoder: Decoder, channel: str | None
) -> Iterator[tuple[float, Any]]:
    """The frames that the map names, with seconds from the first of them, never going back."""
    origin_s, latest_s, seen = None, 0.0, channel
    for frame in read_frames(path):
        if not (decoder.wants(frame) and math.isfinite(frame.timestamp)):
            continue
        seen = str(frame.channel) if seen is None else seen
        if str(frame.channel) != seen:
            if channel is not None:
                continue
            raise InputError(
                f"{path}: the map's frames are on the channels {excerpt(seen)} and "
                f"{excerpt(str(frame.channel))}; choose one with channel:="
            )
        origin_s = frame.timestamp if origin_s is None else origin_s
        if frame.timestamp - origin_s < latest_s - JITTER_S:
            log.warning("%s: time goes back after %.1f s; carrying on from there", path, latest_s)
            origin_s = frame.timestamp - latest_s
        latest_s = max(latest_s, round(frame.timestamp - origin_s, 6))
        yield latest_s, frame
    if origin_s is None:
        wanted = ", ".join(f"{frame_id:#x}" for frame_id, _ in decoder.frame_ids[:8])
        raise InputError(
            f"{path}: found no frame of the map ({wanted}); check map:=, dbc:= and channel:=, and "
            f"that the log is from candump -L or ends in {', '.join([*TEXT_READERS, *BINARY])}"
        )


def log_readings(
    path: Path, signals: SignalMap, period_s: float, channel: str | None = None
) -> Iterator[tuple[float, Reading]]:
    """From the end of the first sweep to the last frame, with charging positive."""
    decoder = Decoder(signals)
    slot, time_s = 1, 0.0
    for time_s, frame in _mapped_frames(path, decoder, channel):
        while (due_s := slot * period_s) < time_s:
            reading = decoder.reading(due_s)
            if decoder.complete or due_s > decoder.sweep_s:
                yield due_s, reading.signed(signals.current_sign)
            # One empty sample marks a gap, however long.
            slot = (
                max(slot + 1, math.ceil(time_s / period_s)) if decoder.silent(due_s) else slot + 1
            )
        decoder.add(frame, time_s)
    yield time_s, decoder.reading(time_s).signed(signals.current_sign)
