"""When the bank takes a step, and with which of its packs' messages: in lockstep, or live."""

from collections import deque
from collections.abc import Collection, Iterator, Sequence
from typing import Any, NamedTuple

from cellgraph.bms.ride_through import WAYS
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, STATE
from cellgraph.nodes.guard_timing import MOST_LAG
from cellgraph.runtime.watchdog import Watchdog

PERIOD_S = 0.8  # the first tick after this, so once a second
PATIENCE_S = 60.0  # at the start, for every pack to have said what it allows
FALL = 0.5  # a limit that falls below this share of the last is passed on at once


class Delivery(NamedTuple):
    now_s: float  # on the bank's clock
    messages: Sequence[tuple[str, str, Any]] = ()  # each with its pack and its topic
    unheard: Sequence[str] = ()  # the packs whose commands have stopped
    steps: bool = True


class LockstepSteps:
    """A step for each time at which a pack has a sample, once all have got that far."""

    def __init__(self, packs: Collection[str], connected: Collection[str]) -> None:
        self._queues: dict[str, dict[str, deque[Any]]] = {
            pack: {
                kind: deque()
                for kind in (COMMAND, MEASUREMENT, STATE)
                if kind == COMMAND or f"{pack}/{kind}" in connected
            }
            for pack in packs
        }

    def on_message(self, pack: str, kind: str, message: Any, now: float) -> Iterator[Delivery]:
        self._queues[pack][kind].append(message)
        while True:
            queues = [queue for own in self._queues.values() for queue in own.values()]
            heads = [own[COMMAND][0]["time_s"] for own in self._queues.values() if own[COMMAND]]
            if not heads or not (all(queues) or max(map(len, queues)) > MOST_LAG):
                return
            yield self._take(min(heads))

    def _take(self, time_s: float) -> Delivery:
        messages, ended = [], [pack for pack, own in self._queues.items() if not own[COMMAND]]
        for pack, own in self._queues.items():
            if own[COMMAND] and own[COMMAND][0]["time_s"] == time_s:
                seq = own[COMMAND][0]["seq"]
                for kind, queue in own.items():
                    while queue and queue[0]["seq"] <= seq:
                        messages.append((pack, kind, queue.popleft()))
            elif not own[COMMAND]:  # its log has ended, or it has no guard
                for queue in own.values():
                    while len(queue) > MOST_LAG:
                        queue.popleft()
        return Delivery(time_s, messages, ended)

    def on_tick(self, now: float) -> Iterator[Delivery]:
        yield from ()


class LiveSteps:
    """A step each second, and at once when a pack cuts a limit. Nothing waits for a slow pack."""

    def __init__(self, packs: Collection[str], now: float) -> None:
        self._watchdogs = {pack: Watchdog(None, now) for pack in packs}
        self._limits_a: dict[str, list[float]] = {}
        self._began = self._due = now

    def on_message(self, pack: str, kind: str, message: Any, now: float) -> Iterator[Delivery]:
        cut = False
        if kind == COMMAND:
            self._watchdogs[pack].feed(now)
            limits_a = [message[f"{way}_limit_a"] for way in WAYS]
            before_a, self._limits_a[pack] = self._limits_a.get(pack, limits_a), limits_a
            cut = any(amps < FALL * was for amps, was in zip(limits_a, before_a, strict=True))
        yield Delivery(now - self._began, [(pack, kind, message)], (), cut and self._ready(now))

    def on_tick(self, now: float) -> Iterator[Delivery]:
        if now >= self._due and self._ready(now):
            self._due = now + PERIOD_S
            unheard = [pack for pack, watchdog in self._watchdogs.items() if watchdog.expired(now)]
            yield Delivery(now - self._began, (), unheard)

    def _ready(self, now: float) -> bool:
        return len(self._limits_a) == len(self._watchdogs) or now - self._began > PATIENCE_S
