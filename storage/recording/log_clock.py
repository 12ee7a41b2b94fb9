"""The time under which a message is filed in a recording."""

import math

from cellgraph.common.dates import SampleDates
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message

LEAD = 300  # samples: a little more than a sensor may be ahead of any node


class LogClock:
    """The date of a message's sample, or its sample time where there are no dates.

    A status, and a fault or capacity that is said again, may carry a stamp from long ago. Filed
    under that, it would stretch its chunk back to then, and every seek would have to unpack it.
    So these go under the time of the newest measurement.
    """

    def __init__(self) -> None:
        self._packs: dict[str, SampleDates] = {}  # by the prefix of their topics

    def add(self, prefix: str, measurement: Message) -> float:
        """Note a measurement, and return its date."""
        dates = self._packs.setdefault(prefix, SampleDates())
        dates.add(measurement)
        return dates.unix_s

    def leads(self, prefix: str) -> bool:
        """Packs may disagree on the day, so the first one alone decides it."""
        return prefix == next(iter(self._packs))

    def time_ns(self, topic: str, message: Message) -> int:
        prefix = max(filter(topic.startswith, self._packs), key=len, default=None)
        time_s, unix_s = message["time_s"], math.nan
        if self._packs:
            dates = next(iter(self._packs.values())) if prefix is None else self._packs[prefix]
            is_news = topic.endswith(("/status", topics.OPERATOR)) or prefix is None
            if is_news or message["seq"] < dates.seq - LEAD:
                time_s, unix_s = dates.time_s, dates.unix_s
            else:
                unix_s = dates.of(message)
        return round(min(max(unix_s if math.isfinite(unix_s) else time_s or 0, 0), 9e9) * 1e9)
