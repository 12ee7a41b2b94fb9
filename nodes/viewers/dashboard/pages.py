"""The frames of the page: a pack's, and a bank's with its packs beneath it."""

from dataclasses import replace
from pathlib import Path
from typing import Any, Self

from cellgraph.estimation.bank.answer import bank_health
from cellgraph.estimation.bank.findings import label
from cellgraph.estimation.health.facts import Health
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.nodes.viewers.bank_view import BankCache
from cellgraph.nodes.viewers.dashboard.battery import MAX_FAULTS, Battery
from cellgraph.nodes.viewers.dashboard.faults import when
from cellgraph.nodes.viewers.live_health import LiveHealth
from cellgraph.nodes.viewers.pack_view import EVENTS, TopicCache, View, extremes
from cellgraph.runtime.node import Context
from cellgraph.storage.history.bank import as_finding, bank_history_path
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
        places = {"bank": [(name, label(name)) for name in self.packs]}
        if pack in self.packs:
            return self.packs[pack].frame(span, cell, pack) | places
        views = {name: page.battery.view() for name, page in self.packs.items()}
        view = self._view(views)
        frame, health = self.battery.frame(view, span, cell), self._health(view, views)
        packs: list[dict[str, Any]] = []
        faults, events = frame["faults"], frame["events"]
        for name, page in self.packs.items():
            standing, whose = page.battery.standing(views[name]), {"pack": label(name)}
            packs.append(standing | {"name": name, "label": label(name)})
            faults += [fault | whose for fault in standing["faults"]]
            events += [event | whose for event in page.battery.log(views[name])]
        return (
            frame
            | places
            | {
                "names": [self._namespace] if self._namespace else [],
                "answer": list(health.sentences.items()),
                "learnt": health.learnt,
                "packs": packs,
                "shown": "",
                "limiting": {way: self._limiting(way) for way in ("charge", "discharge")},
                "fault_count": frame["fault_count"] + sum(one["fault_count"] for one in packs),
                "faults": sorted(faults, key=lambda one: one["severity"] != "fault")[:MAX_FAULTS],
                "events": sorted(events, key=when, reverse=True)[:EVENTS],
            }
        )

    def _view(self, packs: dict[str, View]) -> View:
        view = replace(self.battery.view(), packs=tuple(map(label, self.packs)))
        if self.battery.is_heard:
            return view
        # The bank's own history has the busbar's voltage, and not the cells'.
        low_v, high_v = extremes([v for one in packs.values() for v in one.cells["voltage_v"]])
        cell_range = {"min_cell_voltage_v": low_v, "max_cell_voltage_v": high_v}
        return replace(view, pack=view.pack | cell_range)

    def _health(self, view: View, packs: dict[str, View]) -> Health:
        healths = {name: self.packs[name].health(packs[name]) or Health({}, []) for name in packs}
        raised = [as_finding(fault["detail"]) for fault in view.faults if fault["detail"]]
        return bank_health(healths, self._latest.state.get("findings", raised))

    def _limiting(self, way: str) -> str:
        pack, cell = (self._latest.state.get(f"{way}_limiting_{one}") for one in ("pack", "cell"))
        return label(pack) + f", cell {cell}" * bool(cell) if pack else ""
