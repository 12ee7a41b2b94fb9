"""Putting the blocks of several SOC processes together into one for the whole pack."""

from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.msgs.types import Message

MAX_PENDING = 2048  # far above the lead that lockstep allows; reached only while a process is dead


class CellSynchronizer:
    """Collects blocks by `seq`. The first block seen sets the fields."""

    def __init__(self, cells: int, keeps_latest: bool = False) -> None:
        self.cells = cells
        self.fields: list[str] = []
        self.latest: Message | None = None  # with `keeps_latest`: each cell's newest values
        self.latest_seq = np.full(cells, -1)
        self._keeps_latest = keeps_latest
        self._pending: dict[int, list[Any]] = {}  # seq: [cells still awaited, whole-pack block]

    def add(self, block: Any) -> Message | None:
        """The whole pack's block, once this one completes its sample."""
        start, seq = block["first_cell"] - 1, block["seq"]
        count = block["values"].shape[1]
        if start + count > self.cells:
            raise InputError(f"names cell {start + count}, but the pack has {self.cells}")
        if self.latest is None:
            self.fields = block["fields"]
            self.latest = self._empty(block)
        values = block["values"] if block["fields"] == self.fields else self._reordered(block)
        part = slice(start, start + count)
        if self._keeps_latest:
            self.latest["values"][:, part] = values
            self.latest["seq"], self.latest["time_s"] = seq, block["time_s"]
            self.latest_seq[part] = seq
        if count == self.cells:
            return {**block, "fields": self.fields, "values": values}
        entry = self._pending.get(seq)
        if entry is None:
            entry = self._pending[seq] = [self.cells, self._empty(block)]
            if len(self._pending) > min(MAX_PENDING, 64 + MAX_PENDING * 512 // self.cells):
                del self._pending[next(iter(self._pending))]
        entry[0] -= count
        entry[1]["values"][:, part] = values
        return self._pending.pop(seq)[1] if entry[0] <= 0 else None

    def abandon(self, keep: int) -> list[Message]:
        """Give up on all but the newest `keep` incomplete samples. Absent cells are NaN."""
        oldest = list(self._pending)[: max(0, len(self._pending) - keep)]
        return [self._pending.pop(seq)[1] for seq in oldest]

    def _empty(self, block: Any) -> Message:
        values = np.full((len(self.fields), self.cells), np.nan)
        return {**block, "first_cell": 1, "fields": self.fields, "values": values}

    def _reordered(self, block: Any) -> Array:
        rows = dict(zip(block["fields"], block["values"], strict=True))
        absent = np.full(block["values"].shape[1], np.nan)
        return np.array([rows.get(name, absent) for name in self.fields])
