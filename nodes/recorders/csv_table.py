"""Writes every cell's estimates to a CSV file: the table that `cellgraph estimate` writes."""

import copy
import math
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.dates import SampleDates
from cellgraph.common.samples import Array
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.nodes.recorders.base import DiskNode, OutputParams
from cellgraph.runtime.node import Pack
from cellgraph.runtime.synchronizer import CellSynchronizer
from cellgraph.storage.appender import Appender
from cellgraph.storage.rotation import SingleFile
from cellgraph.storage.table import Thinning, columns, csv_header, csv_rows, formatter, result_rows

BATCH_ROWS = 8192


class TableParams(OutputParams):
    every_s: float | None = Field(None, gt=0)  # only the first sample of each such interval


class GrowingTable:
    """The file or its parts. Pickled, it goes on from what it had written."""

    def __init__(self, files: SingleFile) -> None:
        self.files = files
        self._dated = False
        self._file: Appender | None = None

    def write(
        self, fields: list[str], time_s: Array, unix_s: Array, values: Array, cells: Any = None
    ) -> None:
        start = 0
        for row, stamps in enumerate(zip(unix_s.tolist(), time_s.tolist(), strict=True)):
            if self._file is None or self.files.is_over(self._file.size, *stamps):
                self._append(time_s[start:row], unix_s[start:row], values[start:row], cells)
                self.close()
                self._file, start = Appender(self.files.begin(*stamps)), row
                self._dated = math.isfinite(stamps[0])
                self._file.write(csv_header(columns(fields, self._dated)))
        self._append(time_s[start:], unix_s[start:], values[start:], cells)

    def _append(self, time_s: Array, unix_s: Array, values: Array, cells: Any) -> None:
        if self._file and len(time_s):
            rows = result_rows(time_s, values, cells, unix_s if self._dated else None)
            self._file.write(csv_rows(rows))

    def close(self) -> None:
        if self._file:
            self._file.close()


class TableNode(DiskNode):
    Params = TableParams
    subscribes = (topics.SOC,)
    optional_inputs = (topics.MEASUREMENT,)  # for the dates
    arrays = True
    writes = ("path",)
    _table: GrowingTable
    _synchronizer: CellSynchronizer
    _dates: SampleDates
    _thinning: Thinning
    _ready: list[Message]

    @classmethod
    def prepare(cls, params: TableParams, pack: Pack) -> None:
        params.check()
        formatter()

    def start(self, snapshot: Any) -> None:
        self._table, self._synchronizer, self._dates, self._thinning, self._ready = snapshot or (
            GrowingTable(self.params.files()),
            CellSynchronizer(self.pack.cells),
            SampleDates(),
            Thinning(self.params.every_s),
            [],
        )
        self._awaited: dict[int, bool] = {}  # on hardware: seq, and whether a tick has passed

    def on_message(self, topic: str, message: Any) -> None:
        if topic == topics.MEASUREMENT:
            self._dates.add(message)
            return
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
        self._table.files.prune()
        table = copy.deepcopy(self._table)
        return table, self._synchronizer, self._dates, self._thinning, self._ready

    def close(self) -> None:
        if self.context.live:
            self._give_up(len(self._awaited))
        self._write(self._ready)
        self._table.close()
        self._table.files.prune(closing=True)

    def _give_up(self, count: int) -> None:
        """Write the oldest `count` incomplete samples, for the cells that did report."""
        self._awaited = dict(list(self._awaited.items())[count:])
        for block in self._synchronizer.abandon(keep=len(self._awaited)):
            self._flush()
            heard = np.flatnonzero(~np.isnan(block["values"]).all(axis=0))
            self._write([block | {"values": block["values"][:, heard]}], heard + 1)

    def _flush(self) -> None:
        """After a restart, estimates can be sent again before the measurements that date them."""
        waits = topics.MEASUREMENT in self.context.connected and not self.context.live
        count = sum(not waits or block["seq"] <= self._dates.seq for block in self._ready)
        ready, self._ready = self._ready[:count], self._ready[count:]
        self._write(ready)

    def _write(self, blocks: list[Message], cells: Any = None) -> None:
        if blocks:
            time_s = np.array([block["time_s"] for block in blocks])
            unix_s = np.array([self._dates.of(block) for block in blocks])
            values, kept = np.stack([b["values"] for b in blocks]), self._thinning.rows(time_s)
            fields = self._synchronizer.fields
            self._table.write(fields, time_s[kept], unix_s[kept], values[kept], cells)
