"""Writes every cell's estimates to a CSV file: the table that `cellgraph estimate` writes."""

import copy
from pathlib import Path
from typing import Any

import numpy as np

from cellgraph.common.files import check_writable
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.runtime.node import Node, Pack, Params
from cellgraph.runtime.synchronizer import CellSynchronizer
from cellgraph.storage.appender import Appender
from cellgraph.storage.table import formatter, table_header, table_rows

BATCH_ROWS = 8192


class TableParams(Params):
    path: Path


class TableNode(Node):
    Params = TableParams
    subscribes = (topics.SOC,)
    arrays = True
    essential = False
    writes = ("path",)
    _file: Appender
    _synchronizer: CellSynchronizer

    @classmethod
    def prepare(cls, params: TableParams, pack: Pack) -> None:
        check_writable(params.path)
        formatter()

    def start(self, snapshot: Any) -> None:
        self._file, self._synchronizer = snapshot or (
            Appender(self.params.path),
            CellSynchronizer(self.pack.cells),
        )
        self._ready: list[Message] = []
        self._awaited: dict[int, bool] = {}  # on hardware: seq, and whether a tick has passed

    def on_message(self, topic: str, message: Any) -> None:
        whole = self._synchronizer.add(message)
        if self.context.live:
            self._awaited.setdefault(message["seq"], False)
            if whole:  # what is missing of earlier samples will never come
                earlier = list(self._awaited).index(message["seq"])
                del self._awaited[message["seq"]]
                self._give_up(earlier)
        if whole:
            self._ready.append(whole)
            if len(self._ready) * self.pack.cells >= BATCH_ROWS:
                self._flush()

    def on_tick(self) -> None:
        if self.context.live:  # a dead SOC process must not hold up the other cells' rows
            self._give_up(sum(self._awaited.values()))
            self._awaited = dict.fromkeys(self._awaited, True)
        self._flush()

    def snapshot(self) -> Any:
        self._flush()
        return copy.copy(self._file), self._synchronizer

    def close(self) -> None:
        if self.context.live:
            self._give_up(len(self._awaited))
        self._flush()
        self._file.close()

    def _give_up(self, count: int) -> None:
        """Write the oldest `count` incomplete samples, for the cells that did report."""
        self._awaited = dict(list(self._awaited.items())[count:])
        for block in self._synchronizer.abandon(keep=len(self._awaited)):
            self._flush()
            heard = np.flatnonzero(~np.isnan(block["values"]).all(axis=0))
            time_s = np.array([block["time_s"]])
            self._write(table_rows(time_s, block["values"][None, :, heard], heard + 1))

    def _flush(self) -> None:
        ready, self._ready = self._ready, []
        if ready:
            time_s = np.array([block["time_s"] for block in ready])
            self._write(table_rows(time_s, np.stack([block["values"] for block in ready])))

    def _write(self, rows: bytes) -> None:
        self._file.write(
            rows if self._file.size else table_header(self._synchronizer.fields) + rows
        )
