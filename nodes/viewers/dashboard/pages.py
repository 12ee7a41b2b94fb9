"""The frames of the page: a pack's, and a bank's with its packs beneath it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from cellgraph.estimation.health.facts import Health
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.bank_view import BankCache
from cellgraph.nodes.viewers.dashboard.battery import MAX_FAULTS, Battery
from cellgraph.nodes.viewers.dashboard.faults import when
from cellgraph.nodes.viewers.live_health import LiveHealth
from cellgraph.nodes.viewers.pack_view import EVENTS, TopicCache, View
from cellgraph.runtime.node import Context
from cellgraph.storage.history.bank import bank_history_path
from cellgraph.storage.history.schema import history_path
from cellgraph.storage.history.stored_health import stored_health


class PackPage:
    def __init__(self, context: Context, latest: TopicCache, state_dir: Path | None) -> None:
        self.battery = Battery(latest, state_dir and history_path(state_dir, context.namespace))
        self._health = LiveHealth(state_dir, context.namespace)
        cell = context.pack and context.pack.cell.name
        self._names = [name for name in (context.namespace, cell) if name]

    def add(self, topic: str, message: Message) -> None:
        self.battery.add(topic, message)
        self._health.add(topic, message)

    def remember(self) -> None:
        self.battery.remember()

    def health(self, view: View) -> Health | None:
        if self.battery.is_heard:
            return self._health.health(view)
        if not (archive := self.battery.archive):
            return None
        return archive.read("health", lambda _: stored_health(archive.path).health)

    def frame(self, span: str, cell: int, pack: str = "") -> dict[str, Any]:
        view = self.battery.view()
        health = self.health(view)
        return self.battery.frame(view, span, cell) | {
            "names": self._names,
            "answer": list(health.sentences.items()) if health else [],
            "learnt": bool(health and health.learnt),
            "packs": [],
            "shown": pack,
        }


class BankPage:
    def __init__(self, context: Context, state_dir: Path | None) -> None:
        self._latest, self._namespace = (
            BankCache(launched=bool(context.connected)),
            context.namespace,
        )
        path = state_dir and bank_history_path(state_dir, context.namespace)
        self.battery = Battery(self._latest, path)
        self.packs: dict[str, PackPage] = {}

    @classmethod
    def beside(cls, context: Context, state_dir: Path | None, packs: list[str]) -> Self:
        """Outside a launch, where nothing is known of the packs but their names."""
        bank = cls(context, state_dir)
        for name in packs:
            own = replace(context, namespace=topics.in_namespace(context.namespace, name))
            bank.packs[name] = PackPage(own, TopicCache(), state_dir)
        return bank

    def add(self, topic: str, message: Message) -> None:
        name, own = topics.split_pack(topic)
        if name in self.packs:
            self.packs[name].add(own, message)
        if name not in self.packs or topics.matches(topics.STATUS, own):
            self.battery.add(own if name in self.packs else topic, message)

    def remember(self) -> None:
        for battery in self.battery, *(pack.battery for pack in self.packs.values()):
            battery.remember()

    def frame(self, span: str, cell: int, pack: str) -> dict[str, Any]:
        """Of the pack with this name, or else of the bank."""
        if pack in self.packs:
            return self.packs[pack].frame(span, cell, pack) | {"bank": list(self.packs)}
        view = replace(self.battery.view(), packs=tuple(self.packs))
        frame = self.battery.frame(view, span, cell)
        views = {name: page.battery.view() for name, page in self.packs.items()}
        healths = {name: page.health(views[name]) for name, page in self.packs.items()}
        packs: list[dict[str, Any]] = []
        faults, events = frame["faults"], frame["events"]
        for name, page in self.packs.items():
            standing = page.battery.standing(views[name])
            packs.append(standing | {"name": name})
            faults += [fault | {"pack": name} for fault in standing["faults"]]
            events += [event | {"pack": name} for event in page.battery.log(views[name])]
        return frame | {
            "names": [self._namespace] if self._namespace else [],
            "answer": list(self._answer(healths).items()),
            "learnt": all(health and health.learnt for health in healths.values()),
            "bank": list(self.packs),
            "packs": packs,
            "shown": "",
            "limiting": {way: self._limiting(way) for way in ("charge", "discharge")},
            "fault_count": frame["fault_count"] + sum(one["fault_count"] for one in packs),
            "faults": sorted(faults, key=lambda one: one["severity"] != "fault")[:MAX_FAULTS],
            "events": sorted(events, key=when, reverse=True)[:EVENTS],
        }

    def _answer(self, healths: dict[str, Health | None]) -> dict[str, str]:
        findings = self._latest.state.get("findings", ())
        return {"Findings": " ".join(findings)} if findings else {}

    def _limiting(self, way: str) -> str:
        pack, cell = (self._latest.state.get(f"{way}_limiting_{one}") for one in ("pack", "cell"))
        return f"{pack}, cell {cell}" if pack and cell else pack or ""
