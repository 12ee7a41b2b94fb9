"""The newest word from each topic, for the nodes that show a pack rather than compute on it."""

import math
import statistics
import threading
import time
from collections import deque
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from cellgraph.common.dates import date_of
from cellgraph.common.samples import Array
from cellgraph.estimation.health.assessment import FIELDS, weak_cells
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, STATE, TRUTH
from cellgraph.msgs.types import Message

STALE_S = 3.0  # a topic is stale after this long, or three of its usual periods if that is longer
SLOWEST_S = 100.0  # for the first few samples, while a sensor's period is not known
SILENT_S = 10.0  # a quiet node sends its status every 4 s
EVENTS = 50  # fault changes remembered
STATE_CELL_FIELDS = (*FIELDS, "soh")
STATE_PACK_FIELDS = (
    "usable_capacity_ah",
    "usable_energy_wh",
    "weakest_cell",
    "charge_power_w",
    "discharge_power_w",
    "pack_soc_std",
    "pack_soh",
    "cell_spread_v",
    "time_to_empty_s",
    "time_to_full_s",
    "charged_wh",
    "discharged_wh",
    "cycles",
)
COMMAND_FIELDS = (
    "charge_allowed",
    "discharge_allowed",
    "charge_limit_a",
    "discharge_limit_a",
    "charge_limit_v",
    "charge_limit_guessed",
    "discharge_limit_guessed",
)


@dataclass(frozen=True)
class View:
    """A pack at one moment. Whatever is unknown is NaN."""

    pack: dict[str, Any]
    cells: dict[str, Array]  # each has one value per cell
    faults: list[Message]  # the active ones, worst first
    events: list[Message]  # the latest changes, newest first
    nodes: list[Message]
    age_s: dict[str, float]  # wall time since each topic was last heard
    stale: list[str]  # the topics that have stopped
    seq: int = 0  # of the measurement
    packs: tuple[str, ...] = ()  # of a bank: its "cells" are these
    has_rhythm: bool = True  # the sensor's period is known, and so whether it is late

    @property
    def count(self) -> int:
        return len(self.cells["soc"])

    @property
    def live(self) -> bool:
        return MEASUREMENT in self.age_s and MEASUREMENT not in self.stale

    @property
    def overdue(self) -> list[str]:
        """As `stale`, but with patience for a slow sensor's first samples."""
        may_be_slow = not self.has_rhythm and self.age_s.get(MEASUREMENT, 0) < SLOWEST_S
        return [] if may_be_slow and MEASUREMENT in self.stale else self.stale


class Stream:
    """The last few messages of a topic that comes with every sample, and their rhythm."""

    def __init__(self, keep: int) -> None:
        self.messages: deque[Message] = deque(maxlen=keep)
        self.arrivals: deque[float] = deque(maxlen=6)

    def near(self, seq: int | None = None) -> Message:
        """The message nearest to sample `seq`, or else the newest."""
        if not self.messages:
            return {}
        if seq is None:
            return self.messages[-1]
        return min(self.messages, key=lambda message: abs(message["seq"] - seq))

    def patience_s(self) -> float:
        # The median, so that one outage does not teach us to wait for as long again.
        gaps = np.diff(self.arrivals).tolist() or [0.0]
        return max(STALE_S, 3 * statistics.median_low(gaps))


class TopicCache:
    """Takes messages in either form, arrays or lists. `add` only keeps a reference, so it stays
    cheap at any sample rate; the work is done in `view`, which any thread may call."""

    def __init__(
        self, clock: Callable[[], float] = time.monotonic, launched: bool = False, series: int = 1
    ) -> None:
        """`launched`: it ends with its graph, so a `seq` that falls is only a restarted sensor."""
        self._launched, self._series = launched, series
        self.run = 0  # counts the times that the graph has started over
        self._clock = clock
        self._lock = threading.Lock()
        self._forget()

    def _forget(self) -> None:
        # Truth runs ahead of the estimates, and must be compared with them at the same sample.
        self._streams = {topic: Stream(1) for topic in (MEASUREMENT, STATE, COMMAND)}
        self._streams[TRUTH] = Stream(512)
        self._faults: dict[tuple[str, int], Message] = {}
        self._events: deque[Message] = deque(maxlen=EVENTS)
        self._nodes: dict[str, tuple[Message, float]] = {}

    @property
    def has_measurement(self) -> bool:
        return bool(self._streams[MEASUREMENT].messages)

    def add(self, topic: str, message: Message) -> None:
        with self._lock:
            if topic in self._streams:
                self._add_sample(topic, message)
            elif topic == FAULT:
                self._add_fault(message)
            elif topic.startswith("node/"):
                self._nodes[message["name"]] = (message, self._clock())

    def _add_sample(self, topic: str, message: Message) -> None:
        if topic == MEASUREMENT and message["seq"] < self._streams[topic].near().get("seq", 0):
            self.run += 1
            faults = self._faults if self._launched else {}
            self._forget()
            self._faults = faults
        self._streams[topic].messages.append(message)
        self._streams[topic].arrivals.append(self._clock())
        if topic == STATE:
            truths = self._streams[TRUTH].messages
            while len(truths) > 1 and truths[1]["seq"] <= message["seq"]:
                truths.popleft()

    def _add_fault(self, fault: Message) -> None:
        key = (fault["code"], fault["cell"])
        known = self._faults.pop(key, None)
        if fault["active"]:
            self._faults[key] = fault
        if fault["active"] != (known is not None):  # active faults are repeated for late comers
            self._events.appendleft(fault)

    def view(self, keep_stale: bool = False) -> View:
        """Values from a topic that has stopped are unknown, unless `keep_stale`."""
        with self._lock:
            now = self._clock()
            heard = {topic: s for topic, s in self._streams.items() if s.arrivals}
            age_s = {topic: now - stream.arrivals[-1] for topic, stream in heard.items()}
            stale = [topic for topic in heard if age_s[topic] > heard[topic].patience_s()]
            # On hardware the guard goes on publishing the last estimates that it has.
            repeated = MEASUREMENT in stale or ("estimates_stale", 0) in self._faults
            if repeated and STATE in heard and STATE not in stale:
                stale.append(STATE)
            last = {topic: stream.near() for topic, stream in self._streams.items()}
            last[TRUTH] = self._streams[TRUTH].near(last[STATE].get("seq"))
            faults, events = list(self._faults.values()), list(self._events)
            nodes = [node_health(status, now - at) for status, at in self._nodes.values()]
            has_rhythm = len(self._streams[MEASUREMENT].arrivals) > 3
        seq = last[MEASUREMENT].get("seq", 0)
        count = len(last[MEASUREMENT].get("voltage_v", ())) or len(last[STATE].get("soc", ()))
        if not keep_stale:
            last |= {topic: {} for topic in stale}
        cells = _cells(last, count)
        faults.sort(key=lambda fault: (fault["severity"] != "fault", fault["cell"], fault["code"]))
        pack = _pack(last, cells, self._series)
        return View(pack, cells, faults, events, nodes, age_s, stale, seq, has_rhythm=has_rhythm)


def node_health(status: Message, age_s: float) -> Message:
    """A node's last status, as "silent" if it should have sent another by now."""
    if age_s > SILENT_S and status["health"] != "finished":
        return {**status, "health": "silent", "detail": f"no status for {age_s:.0f} s"}
    return status


def _cells(last: dict[str, Message], count: int) -> dict[str, Array]:
    def column(topic: str, field: str) -> Array:
        values = np.asarray(last[topic].get(field, ()), dtype=float)
        return values if values.shape == (count,) else np.full(count, np.nan)

    cells = {field: column(STATE, field) for field in STATE_CELL_FIELDS}
    cells |= {field: column(MEASUREMENT, field) for field in ("voltage_v", "temperature_c")}
    cells |= {f"true_{field}": column(TRUTH, field) for field in ("soc", "capacity_ah")}
    return cells | {"balance": column(COMMAND, "balance")}


def _pack(last: dict[str, Message], cells: dict[str, Array], series: int) -> dict[str, Any]:
    def value(topic: str, field: str) -> Any:
        found = last[topic].get(field)
        return math.nan if found is None else found

    pack = {field: value(STATE, field) for field in STATE_PACK_FIELDS}
    pack |= {field: value(COMMAND, field) for field in COMMAND_FIELDS}
    pack |= {field: value(MEASUREMENT, field) for field in ("time_s", "current_a", "charge_ah")}
    pack["uncounted_s"] = last[MEASUREMENT].get("uncounted_s") or 0.0
    pack["soc"], pack["estimate_time_s"] = value(STATE, "pack_soc"), value(STATE, "time_s")
    pack["weakest_cell"] = pack["weakest_cell"] or math.nan
    judged = np.isfinite(cells["significantly_weak"]).any()
    pack["weak_cell"] = [*weak_cells(cells), -1][0] + 1 if judged else math.nan  # 0 is none
    pack["unix_s"] = date_of(last[MEASUREMENT])
    # One dead channel makes the sum unknown, rather than a cell too low.
    voltage_v = cells["voltage_v"]
    whole_v = value(MEASUREMENT, "pack_voltage_v")
    if series == len(voltage_v) == 1 and whole_v > voltage_v[0] > 0:  # nobody tells an outsider
        series = round(whole_v / voltage_v[0])
    pack["series"] = series
    pack["voltage_v"] = series * float(voltage_v.sum()) if len(voltage_v) else math.nan
    pack["power_w"] = pack["voltage_v"] * pack["current_a"]
    pack["min_cell_voltage_v"], pack["max_cell_voltage_v"] = extremes(cells["voltage_v"])
    sensors = last[MEASUREMENT].get("temperature_c", ())
    pack["min_temperature_c"], pack["max_temperature_c"] = extremes(sensors)
    pack["balancing_cells"] = int(np.nansum(cells["balance"])) if last[COMMAND] else math.nan
    return pack


def extremes(values: Any) -> tuple[float, float]:
    """The least and the greatest of the known values."""
    known = np.asarray(values, dtype=float)
    known = known[np.isfinite(known)]
    return (float(known.min()), float(known.max())) if len(known) else (math.nan, math.nan)
