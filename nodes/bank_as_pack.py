"""A bank's messages in the form of a pack's, with a pack in the place of each cell.

So whatever shows or keeps one pack serves a bank as a whole, too.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Context

BANK_TOPICS = (topics.BANK_STATE, topics.BANK_COMMAND, topics.BANK_FAULT)
LONGEST_COUNTED_S = 900.0  # between two states: the current in a longer pause is not known


@dataclass
class BankAsPack:
    """It can be pickled."""

    time_s: float = math.nan
    charge_ah: float = 0.0
    uncounted_s: float = 0.0

    def translate(self, topic: str, message: Message) -> Iterator[tuple[str, Message]]:
        """Any other topic than the bank's stays as it is."""
        if topic == topics.BANK_STATE:
            yield topics.MEASUREMENT, self._measurement(message)
            yield topics.STATE, message
        elif topic == topics.BANK_COMMAND:
            yield topics.COMMAND, message
        else:
            yield topics.FAULT if topic == topics.BANK_FAULT else topic, message

    def _measurement(self, state: Message) -> Message:
        names = "time_s", "current_a", "voltage_v", "min_temperature_c", "max_temperature_c"
        time_s, current_a, voltage_v, *range_c = np.array([state[n] for n in names], float).tolist()
        step_s, self.time_s, packs = time_s - self.time_s, time_s, len(state["packs"])
        if 0 < step_s <= LONGEST_COUNTED_S and math.isfinite(current_a):
            self.charge_ah += current_a * step_s / 3600
        elif step_s > 0:
            self.uncounted_s += step_s
        return {name: state[name] for name in ("seq", "time_s", "unix_s", "current_a")} | {
            "charge_ah": self.charge_ah,
            "uncounted_s": self.uncounted_s,
            "voltage_v": np.full(packs, voltage_v),
            # One more than there are packs, so that none is taken for one pack's own.
            "temperature_c": np.linspace(range_c[0], range_c[1], packs + 1),
        }


def pack_contexts(context: Context) -> dict[str, Context]:
    """For a node in a bank, the context that it would have in each pack. Else nothing."""
    if not isinstance(context.pack, Bank):
        return {}
    heard = [topics.split_pack(topic) for topic in context.connected]
    return {
        name: replace(
            context,
            pack=pack,
            namespace=topics.in_namespace(context.namespace, name),
            connected=frozenset(topic for whose, topic in heard if whose == name),
        )
        for name, pack in context.pack.packs.items()
    }
