"""The newest word from a bank, as a `View` whose cells are its packs."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from cellgraph.msgs.topics import BANK_STATE, MEASUREMENT
from cellgraph.msgs.types import Message
from cellgraph.nodes.bank_as_pack import BankAsPack
from cellgraph.nodes.viewers.pack_view import TopicCache, View

EACH_PACK = ("pack_current_a", "current_share", "on_bus", "silent")


class BankCache(TopicCache):
    """Takes the bank's own topics and any node's status."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.state: Message = {}  # the last `bank/state`, however old
        self._as_pack = BankAsPack()

    def add(self, topic: str, message: Message) -> None:
        if topic == BANK_STATE:
            self.state = message
        for translated in self._as_pack.translate(topic, message):
            super().add(*translated)

    def view(self, keep_stale: bool = False) -> View:
        view = super().view(keep_stale)
        state = self.state if keep_stale or MEASUREMENT not in view.stale else {}
        voltage_v, low_v, high_v = np.array(
            [state.get(name) for name in ("voltage_v", "min_cell_v", "max_cell_v")], float
        ).tolist()
        view.pack.update(voltage_v=voltage_v, power_w=voltage_v * view.pack["current_a"])
        view.pack.update(min_cell_voltage_v=low_v, max_cell_voltage_v=high_v)
        for name in EACH_PACK:
            view.cells[name] = np.array(state.get(name, [math.nan] * view.count), float)
        return replace(view, packs=tuple(self.state.get("packs", ())))
