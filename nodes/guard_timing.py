"""When the guard answers a sample, and with which estimates: in lockstep, or in real time."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cellgraph.bms.guard import Checked
from cellgraph.common.samples import Alert
from cellgraph.runtime.synchronizer import CellSynchronizer
from cellgraph.runtime.watchdog import MOST_S, Watchdog

MOST_LAG = 4096  # samples: far more than flow control allows, so such an estimate is not coming


class Answer(NamedTuple):
    """What is to be published now."""

    seq: int
    time_s: float
    sample: Checked | None  # with one, a command is due
    estimates: Any  # the whole pack's block, or None
    state: bool = True  # the pack's state is due, if there are estimates
    stale: NDArray[np.bool_] | None = None  # the cells whose estimates are too old to act on
    silent: bool = False  # `sample` is the last that came, and too old to act on


Due = Iterator[Answer | Alert]


class LockstepTiming:
    """In simulation and replay each sample waits for its estimates, so that runs repeat exactly."""

    def __init__(self, cells: int, estimated: bool, silence_s: float | None, now: float) -> None:
        self.trouble = ""
        self._estimated, self._silence_s = estimated, silence_s
        self._synchronizer = CellSynchronizer(cells)
        self._samples: dict[int, Answer] = {}  # by seq, until they are answered
        self._blocks: dict[int, Any] = {}  # estimates that came before their measurement
        self.restart(now)

    def restart(self, now: float) -> None:
        self._watchdog = Watchdog(self._silence_s, now)
        self._awaited: int | None = None

    def interval_s(self, dt_s: float, now: float) -> float:
        return dt_s if dt_s > 0 else 0.0

    def on_sample(self, seq: int, time_s: float, sample: Checked) -> Due:
        if self._estimated:
            self._samples[seq] = Answer(seq, time_s, sample, None)
            yield from self._pairs()
        else:
            yield Answer(seq, time_s, sample, None)

    def on_estimates(self, message: Any) -> Due:
        if whole := self._synchronizer.add(message):
            self._blocks[whole["seq"]] = whole
            yield from self._pairs()

    def _pairs(self) -> Due:
        """Both streams come in order, so a sample that the other has passed will get no partner."""
        while self._samples and self._blocks:
            seq, estimated = next(iter(self._samples)), next(iter(self._blocks))
            block = self._blocks.pop(estimated) if estimated <= seq else None
            if estimated >= seq:
                yield Answer(*self._samples.pop(seq)[:3], block)
        if len(self._samples) > MOST_LAG:
            yield self._samples.pop(next(iter(self._samples)))

    def on_tick(self, now: float) -> Due:
        oldest = next(iter(self._samples), None)
        if oldest is None or oldest != self._awaited:
            self._awaited, self.trouble = oldest, ""
            self._watchdog.feed(now)
        elif self._watchdog.expired(now):
            self.trouble = f"waiting for every cell's SOC of sample {oldest}"
        yield from ()


class LiveTiming:
    """On hardware nothing waits: each sample is answered at once, with the latest estimates."""

    def __init__(self, cells: int, estimated: bool, silence_s: float | None, now: float) -> None:
        self.trouble = ""
        self._estimated, self._silence_s = estimated, silence_s
        self._synchronizer = CellSynchronizer(cells, keeps_latest=True)
        self._last: Answer | None = None
        self._raised: set[str] = set()
        self.restart(now)

    def restart(self, now: float) -> None:
        self._watchdog = Watchdog(self._silence_s, now)
        self._started_at = now
        self._arrived_at: dict[int, float] = {}  # by seq
        self._heard_at = np.full(self._synchronizer.cells, -np.inf)  # of each estimate's sample

    def interval_s(self, dt_s: float, now: float) -> float:
        waited_s = self._watchdog.feed(now)
        return dt_s if dt_s > 0 else waited_s  # a stuck clock must not hold up a trip

    def on_sample(self, seq: int, time_s: float, sample: Checked) -> Due:
        now, timeout_s = self._watchdog.flowing_s, self._watchdog.timeout_s
        self._last = Answer(seq, time_s, sample, None)
        stale = self._heard_at < now - timeout_s
        some = bool(stale[stale.argmax()])
        yield self._answer(self._last, stale if some else None)
        if self._estimated:
            self._arrived_at[seq] = now
            if len(self._arrived_at) > MOST_LAG:
                del self._arrived_at[next(iter(self._arrived_at))]
            overdue = some and now > timeout_s
            detail = "the limits fall back" if overdue else "estimates are back"
            yield from self._changed(Alert("estimates_stale", 0, "warning", overdue, detail))
        yield from self._changed(Alert("sensor_silent", 0, "fault", False, "measurements are back"))

    def on_estimates(self, message: Any) -> Due:
        whole = self._synchronizer.add(message)
        first, seq = message["first_cell"] - 1, message["seq"]
        ahead = not self._last or seq > self._last.seq
        at = self._watchdog.flowing_s if ahead else self._arrived_at.get(seq, -np.inf)
        self._heard_at[first : first + message["values"].shape[1]] = at
        if whole and self._last and "sensor_silent" not in self._raised:
            yield Answer(whole["seq"], whole["time_s"], None, whole)

    def on_tick(self, now: float) -> Due:
        if self._last and self._watchdog.expired(now):
            everything = np.ones(len(self._heard_at), dtype=bool)
            yield self._answer(self._last, everything)._replace(silent=True)
            # After one sample the sensor may just be slow. Nothing is allowed, but it is no fault.
            if self._silence_s or self._watchdog.flowing_s or now > self._started_at + MOST_S:
                detail = f"no measurement for {self._watchdog.timeout_s:.3g} s"
                yield from self._changed(Alert("sensor_silent", 0, "fault", True, detail))

    def _answer(self, last: Answer, stale: NDArray[np.bool_] | None) -> Answer:
        # The state follows from the estimates as they come, unless they have stopped coming.
        state = stale is not None and bool(self._synchronizer.latest_seq.min() >= 0)
        return Answer(*last[:3], self._synchronizer.latest, state, stale)

    def _changed(self, alert: Alert) -> Due:
        if alert.active != (alert.code in self._raised):
            self._raised ^= {alert.code}
            self.trouble = ", ".join(sorted(self._raised)).replace("_", " ")
            yield alert
