"""Message rates for `topic hz`, from the first message on."""

from collections import defaultdict
from dataclasses import dataclass
from statistics import fmean

from cellgraph.msgs.types import Message


@dataclass(slots=True)
class Tally:
    first_at: float  # wall time
    last_at: float
    first_s: float  # sample time
    last_s: float
    gaps: int = 0
    max_gap_s: float = 0.0


class Rates:
    def __init__(self) -> None:
        self._groups: dict[str, dict[str, Tally]] = defaultdict(dict)
        self._held: dict[str, float] = {}

    def add(self, group: str, topic: str, time_s: float | None, now: float) -> None:
        time_s = time_s or 0.0
        if topic.endswith("/capacity"):  # its latest value is repeated for every new subscriber
            before, self._held[topic] = self._held.get(topic, time_s), time_s
            if before == time_s:
                return
        tally = self._groups[group].get(topic)
        if tally is None or time_s < tally.last_s:  # a new launch
            self._groups[group][topic] = Tally(now, now, time_s, time_s)
            return
        tally.gaps += 1
        tally.max_gap_s = max(tally.max_gap_s, now - tally.last_at)
        tally.last_at, tally.last_s = now, time_s

    def rows(self, now: float) -> list[Message]:
        """One row for each group that has a rate yet: the mean of its topics."""
        rows = []
        for group, topics in sorted(self._groups.items()):
            tallies = [tally for tally in topics.values() if tally.last_at > tally.first_at]
            if not tallies:
                continue
            figures = {
                "hz": fmean(t.gaps / (t.last_at - t.first_at) for t in tallies),
                "max_gap_s": max(max(t.max_gap_s, now - t.last_at) for t in tallies),
                "sample_period_s": fmean((t.last_s - t.first_s) / t.gaps for t in tallies),
                "speed": fmean((t.last_s - t.first_s) / (t.last_at - t.first_at) for t in tallies),
            }
            messages = sum(tally.gaps + 1 for tally in topics.values())
            row = {"topic": group, "topics": len(topics), "messages": messages}
            rows.append(row | {name: float(f"{value:.4g}") for name, value in figures.items()})
        return rows
