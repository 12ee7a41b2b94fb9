"""Turning one battery's messages into the rows of its history."""

import logging
import math
import time
from collections import deque
from dataclasses import dataclass, field

from cellgraph.common.dates import SampleDates, date_of
from cellgraph.msgs.samples import check_cells
from cellgraph.msgs.topics import FAULT, MEASUREMENT, OPERATOR, STATE, TRUTH
from cellgraph.msgs.types import Message
from cellgraph.storage.history.intervals import Sample, Summariser
from cellgraph.storage.history.reader import COMMAND, Event
from cellgraph.storage.history.writer import HistoryWriter

LIVE_LAG, LOCKSTEP_LAG = 4, 1024  # samples that a measurement waits for its estimates
EVENT_PAUSE_S = 10.0  # between commits for events alone, should a fault come and go all day
SETTLED_SAMPLES = 64  # by then a new launch has raised again what is still active
MOST_UNWRITTEN = 100_000  # events, or intervals × cells, held while the file cannot be written


@dataclass
class Progress:
    """All that is not in the file yet: part of the node's snapshot."""

    summariser: Summariser
    dates: SampleDates = field(default_factory=SampleDates)
    waiting: deque[Message] = field(default_factory=deque)  # measurements, for their estimates
    truths: deque[Message] = field(default_factory=deque)
    previous: Message | None = None  # the measurement before those
    state: Message = field(default_factory=dict)
    active: set[tuple[str, int]] = field(default_factory=set)
    inherited: list[Event] = field(default_factory=list)  # active when the last launch ended
    undated: list[tuple[Message, str]] = field(default_factory=list)  # events before any sample
    events: list[Event] = field(default_factory=list)


class HistoryKeeper:
    def __init__(
        self, writer: HistoryWriter, progress: Progress | None, live: bool, estimated: bool
    ) -> None:
        """`estimated`: states are to come, so each measurement waits for its own."""
        self._writer, self._cells, self._live = writer, writer.cells, live
        self._progress = progress or Progress(Summariser(writer.cells), inherited=writer.active())
        self._lag = (LIVE_LAG if live else LOCKSTEP_LAG) if estimated else 0
        self._due, self._warned, self._written_at = False, False, -math.inf

    def on_message(self, topic: str, message: Message) -> None:
        progress = self._progress
        if topic == MEASUREMENT:
            self._on_measurement(message)
        elif topic == STATE:
            progress.state = message
            while progress.waiting and progress.waiting[0]["seq"] <= message["seq"]:
                self._take(estimated=("estimates_stale", 0) not in progress.active)
            if progress.inherited and message["seq"] >= SETTLED_SAMPLES:
                self._clear_inherited(message)
        elif topic == TRUTH:
            progress.truths.append(message)
        elif topic == OPERATOR:
            self._note(message | {"code": message["action"]}, COMMAND)
        elif topic == FAULT:
            self._on_fault(message)

    def _on_fault(self, message: Message) -> None:
        key, active = (message["code"], message["cell"]), self._progress.active
        if message["active"] != (key in active):  # or else it is only said again
            active ^= {key}
            state = message["severity"] if message["active"] else "cleared"
            old = [event for event in self._progress.inherited if (event.code, event.cell) == key]
            self._progress.inherited = [e for e in self._progress.inherited if e not in old]
            if not any(event.state == state for event in old):  # it keeps the date that it has
                self._note(message, state)

    def _clear_inherited(self, message: Message) -> None:
        """A node that started afresh, as with a corrected cell, never clears its old warnings."""
        progress, stamp = self._progress, {key: message[key] for key in ("seq", "time_s")}
        for old in progress.inherited:
            gone = {"code": old.code, "cell": old.cell, "detail": "gone after a restart"}
            self._note(stamp | gone, "cleared")
        progress.inherited = []

    def _on_measurement(self, message: Message) -> None:
        check_cells(message, self._cells)
        progress = self._progress
        if self._live and "unix_s" not in message:  # a user's own sensor may give none
            message = message | {"unix_s": time.time()}
        while progress.waiting and (
            len(progress.waiting) > self._lag or message["seq"] <= progress.dates.seq
        ):
            self._take(estimated=False)
        progress.dates.add(message)
        progress.waiting.append(message)
        if progress.undated:
            self._date_events()

    def _take(self, estimated: bool) -> None:
        progress = self._progress
        now, before = progress.waiting.popleft(), progress.previous
        progress.previous, truth = now, {}
        while progress.truths and progress.truths[0]["seq"] <= now["seq"]:
            truth = progress.truths.popleft()
        if math.isnan(unix_s := date_of(now)):
            if not self._warned:
                logging.warning(
                    "samples without a date are left out of the history; faults are kept"
                )
            self._warned = True
            return
        sample = Sample(
            unix_s, *_moved(before, now), now, progress.state if estimated else {}, truth
        )
        self._due |= progress.summariser.add(sample, self._writer.stored)

    def _note(self, message: Message, state: str) -> None:
        self._progress.undated.append((message, state))
        if self._progress.dates.seq >= 0:
            self._date_events()

    def _date_events(self) -> None:
        progress = self._progress
        for message, state in progress.undated:
            unix_s = progress.dates.of(message)
            if math.isnan(unix_s) and self._live:
                unix_s = time.time()
            what = message["code"], message["cell"], state, message.get("detail", "")
            progress.events.append(Event(unix_s, message["time_s"], *what))
        progress.undated = []

    def on_tick(self) -> None:
        paused = time.monotonic() < self._written_at + EVENT_PAUSE_S
        if self._due or (self._progress.events and not paused):
            self._write()

    def _write(self) -> None:
        intervals, events = self._progress.summariser.unwritten, self._progress.events
        self._due, self._written_at = False, time.monotonic()
        if self._writer.write(intervals, events):
            intervals.clear()
            events.clear()
        # The finest and oldest go first, so that a full disk costs detail before it costs days.
        for key in sorted(intervals)[: -max(3, MOST_UNWRITTEN // self._cells)]:
            del intervals[key]
        del events[:-MOST_UNWRITTEN]

    @property
    def trouble(self) -> str:
        return self._writer.trouble

    def snapshot(self) -> Progress:
        self._progress.summariser.sum_up()
        return self._progress

    def close(self) -> None:
        progress = self._progress
        while progress.waiting:
            self._take(estimated=False)
        self._date_events()
        progress.summariser.sum_up()
        if progress.summariser.unwritten or progress.events:
            self._write()
        self._writer.close()


def _moved(before: Message | None, now: Message) -> tuple[float, float]:
    """The charge between two measurements, and the time over which it was counted."""
    if before is None or now["seq"] <= before["seq"]:
        return 0.0, 0.0
    uncounted_s = now.get("uncounted_s", 0.0) - before.get("uncounted_s", 0.0)
    moved_ah, counted_s = now["charge_ah"] - before["charge_ah"], now["time_s"] - before["time_s"]
    counted_s -= uncounted_s
    return (moved_ah, counted_s) if counted_s > 0 and math.isfinite(moved_ah) else (0.0, 0.0)
