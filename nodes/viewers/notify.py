"""Tells the owner, through Apprise, when a fault or a finding begins and when it ends."""

import math
from typing import Any

from pydantic import Field, field_validator

from cellgraph.msgs import topics
from cellgraph.nodes.viewers.base import Viewer, in_a_bank
from cellgraph.nodes.viewers.clock import PackClock
from cellgraph.nodes.viewers.couriers import Courier, Notice, services
from cellgraph.nodes.viewers.problems import Key, Problem, Problems
from cellgraph.runtime import node as base

CHECKPOINT_VERSION = 1
RESTATED_S = 300.0  # within this of a start, the other nodes have raised again what still holds
MOST_LISTED = 10  # in one message
CLOSING_S = 2.0  # for the last messages, when the launch ends


class NotifyNode(Viewer):
    class Params(base.Params):
        urls: list[str] = Field(default=[], repr=False)  # default: those in the environment
        name: str | None = None  # in each title; default: the namespace, or "Battery"
        warnings: bool = True
        ignore: list[str] = Field(default=[])  # codes
        # A problem that returns within this of its end is over only once it stays away as long.
        settle_s: float = Field(3600.0, ge=0)

        @field_validator("urls", mode="before")
        @classmethod
        def _one_or_many(cls, urls: Any) -> Any:
            if urls is True or str(urls).lower() == "true":
                return []
            return [urls] if isinstance(urls, str) else urls

    optional_inputs = (topics.FAULT,)
    bank_inputs = in_a_bank(topics.FAULT)
    survives_cell_change = True

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        services(params.urls)

    def start(self, snapshot: Any) -> None:
        self.clock, self._problems, self._sample_s = PackClock(), Problems(), math.nan
        self._couriers = [Courier(service) for service in services(self.params.urls)]
        self._told: dict[Key, str] = {}  # the title of each that has begun and not ended
        self._seen_s: dict[Key, float] = {}  # when each of those last stood
        self._grace_s: dict[Key, float] = {}  # and for how long it must be away
        self._ended_s: dict[Key, float] = {}
        self._begun: list[Problem] = []  # since the last message
        if snapshot:
            self.resume(snapshot, 0.0)

    def on_message(self, topic: str, message: Any) -> None:
        if topic in (topics.MEASUREMENT, topics.BANK_STATE):
            self._sample_s = message["time_s"]
        elif "code" in message and self._is_wanted(message):
            self._problems.add(topic, message, self.clock.now_s)
            if message["severity"] == "fault":  # it may be over before the next tick
                self._note_standing(self.clock.now_s)

    def _is_wanted(self, fault: Any) -> bool:
        minor = fault["active"] and fault["severity"] != "fault"
        return fault["code"] not in self.params.ignore and (self.params.warnings or not minor)

    def _note_standing(self, now_s: float) -> dict[Key, Problem]:
        standing, settle_s = self._problems.standing(now_s), self.params.settle_s
        for key, problem in standing.items():
            self._seen_s[key] = now_s
            if key not in self._told:
                returned = now_s - self._ended_s.get(key, -math.inf) < settle_s
                self._told[key], self._grace_s[key] = problem.title, settle_s * returned
                self._begun.append(problem)
            elif key not in self._grace_s:
                self._grace_s[key] = 0.0
        return standing

    def on_tick(self) -> None:
        now_s = self.clock.advance(self._sample_s)
        standing, over = self._note_standing(now_s), []
        for key in [key for key in self._told if key not in standing]:
            if now_s - self._seen_s[key] >= self._grace_s.get(key, RESTATED_S):
                over.append(self._told.pop(key))
                self._ended_s[key] = now_s
        if begun := sorted(self._begun, key=lambda problem: problem.severity):
            kind = "failure" if begun[0].severity == "fault" else "warning"
            self._send(begun[0].title, [str(problem) for problem in begun], kind)
        if over:
            self._send(f"Over: {over[0]}", [f"Over: {title}." for title in over], "success")
        self._begun, self.bans = [], frozenset(self._told.values())  # has a new one saved at once
        self.trouble = "; ".join(filter(None, (courier.trouble for courier in self._couriers)))

    def _send(self, first: str, lines: list[str], kind: str) -> None:
        name = self.params.name or self.context.namespace or "Battery"
        title = f"{name}: {first}" + f" (and {len(lines) - 1} more)" * (len(lines) > 1)
        for courier in self._couriers:
            courier.send(Notice(title, "\n".join(lines[:MOST_LISTED]), kind))

    def checkpoint(self) -> dict[str, Any]:
        told = [[*key, title] for key, title in self._told.items()]
        return {"version": CHECKPOINT_VERSION, "told": told}

    def snapshot(self) -> Any:
        return self.checkpoint()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        if checkpoint["version"] > CHECKPOINT_VERSION:
            raise ValueError(f"it has version {checkpoint['version']}, which is a later release's")
        self._told = {(pack, code, cell): title for pack, code, cell, title in checkpoint["told"]}
        self._seen_s = dict.fromkeys(self._told, self.clock.now_s)

    def close(self) -> None:
        self.on_tick()
        for courier in self._couriers:
            courier.close(CLOSING_S / len(self._couriers))
