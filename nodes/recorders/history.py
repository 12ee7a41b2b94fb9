"""Keeps each cell's figures, every fault and every operator's command in `state_dir`.

In a bank one node keeps each pack's history, and the bank's own.
"""

from pathlib import Path
from typing import Any

from cellgraph.msgs import topics
from cellgraph.msgs.topics import FAULT, MEASUREMENT, OPERATOR, STATE, TRUTH
from cellgraph.nodes.bank_as_pack import BankAsPack, pack_contexts
from cellgraph.nodes.recorders.base import DiskNode
from cellgraph.nodes.recorders.history_keeper import HistoryKeeper
from cellgraph.runtime.node import Params
from cellgraph.storage.history.bank import SEPARATOR, bank_history_path
from cellgraph.storage.history.schema import history_path
from cellgraph.storage.history.writer import HistoryWriter, about_pack

WHOLE = ""  # the name of the bank, or of a pack that is alone


class HistoryParams(Params):
    state_dir: Path


class HistoryNode(DiskNode):
    Params = HistoryParams
    subscribes = (MEASUREMENT,)
    optional_inputs = (STATE, FAULT, OPERATOR, TRUTH)
    bank_inputs = (
        *(topics.BANK_STATE, topics.BANK_FAULT),
        *map(topics.of_each_pack, subscribes + optional_inputs),
    )
    arrays = True
    snapshot_period_s = 60

    def start(self, snapshot: Any) -> None:
        self._as_pack: BankAsPack = snapshot[0] if snapshot else BankAsPack()
        progress = snapshot[1] if snapshot else {}
        folder, live, packs = self.params.state_dir, self.context.live, pack_contexts(self.context)
        self._keepers: dict[str, HistoryKeeper] = {}
        for name, context in (packs or {WHOLE: self.context}).items():
            pack = context.pack or self.pack
            about = about_pack(pack.cell, pack.series)
            writer = HistoryWriter(history_path(folder, context.namespace), pack.cells, about)
            estimated = STATE in context.connected
            self._keepers[name] = HistoryKeeper(writer, progress.get(name), live, estimated)
        if packs:
            about = about_pack(self.pack.cell, 1) | {"packs": SEPARATOR.join(packs)}
            path = bank_history_path(folder, self.context.namespace)
            writer = HistoryWriter(path, len(packs), about)
            self._keepers[WHOLE] = HistoryKeeper(writer, progress.get(WHOLE), live, True)

    def on_message(self, topic: str, message: Any) -> None:
        name, own = topics.split_pack(topic)
        if name in self._keepers:
            self._keepers[name].on_message(own, message)
            return
        for translated in self._as_pack.translate(topic, message):
            self._keepers[WHOLE].on_message(*translated)

    def on_tick(self) -> None:
        for keeper in self._keepers.values():
            keeper.on_tick()
        self.trouble = next((one.trouble for one in self._keepers.values() if one.trouble), "")

    def snapshot(self) -> Any:
        return self._as_pack, {name: keeper.snapshot() for name, keeper in self._keepers.items()}

    def close(self) -> None:
        for keeper in self._keepers.values():
            keeper.close()
