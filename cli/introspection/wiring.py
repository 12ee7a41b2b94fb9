"""Who publishes and who subscribes to what in a running graph, by the nodes' own word."""

from collections import defaultdict

from cellgraph.cli.introspection.discovery import family, node_name
from cellgraph.cli.introspection.output import naturally
from cellgraph.common.errors import InputError, suggest
from cellgraph.msgs.topics import is_per_cell, matches, split_cell
from cellgraph.msgs.types import Message


class Wiring:
    def __init__(self, statuses: dict[str, Message | None]) -> None:
        self._complete = all(statuses.values())  # a silent node may publish anything
        self._publishers: dict[str, set[str]] = defaultdict(set)
        self._subscribers: dict[str, set[str]] = defaultdict(set)
        for own, status in statuses.items():
            for topic in (own, *(status or {}).get("publishes", ())):
                self._publishers[topic].add(node_name(own))
            for topic in (status or {}).get("subscribes", ()):
                self._subscribers[topic].add(node_name(own))

    def topics(self) -> list[str]:
        return sorted({family(topic) for topic in (*self._publishers, *self._subscribers)})

    def describe(self, topic: str) -> Message:
        ends = {"publishers": self._publishers, "subscribers": self._subscribers}
        return {"topic": topic} | {role: _nodes(topic, named) for role, named in ends.items()}

    def confirm(self, topic: str) -> None:
        """Raise `InputError` if nobody publishes `topic`."""
        if self._complete and not _nodes(topic, self._publishers):
            kin = [name for name in self._publishers if family(name) == family(topic)]
            raise InputError(
                f"the graph has no topic '{topic}'; {suggest(topic, kin or self.topics())}"
            )


def _nodes(wanted: str, named: dict[str, set[str]]) -> list[str]:
    every_cell = split_cell(wanted)[0]  # a process that serves many cells names `cell/*/soc`
    found = {
        node
        for topic, nodes in named.items()
        if matches(every_cell if is_per_cell(topic) else wanted, topic)
        for node in nodes
    }
    return sorted(found, key=naturally)
