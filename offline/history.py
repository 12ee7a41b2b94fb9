"""A run's estimates in a state folder's history, as a launch would have written them."""

from pathlib import Path

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.offline.run import Estimated, PackRun
from cellgraph.storage.history import schema
from cellgraph.storage.history.intervals import Series, extended, interval_starts
from cellgraph.storage.history.reader import Event
from cellgraph.storage.history.writer import HistoryWriter, about_pack


class RunHistory:
    def __init__(self, run: PackRun, folder: Path) -> None:
        self._run, about = run, about_pack(run.setup.cell, run.setup.series)
        self._writer = HistoryWriter(schema.history_path(folder), run.cells, about)
        self._active = {(event.code, event.cell) for event in self._writer.active()}
        self._before: Array | None = None

    def add(self, part: Estimated) -> None:
        samples, dated = part.samples, np.isfinite(part.unix_s)
        totals = np.column_stack([samples.time_s, samples.charge_ah, samples.uncounted_s])
        before = self._run.before[None] if self._before is None else self._before
        time_s, moved_ah, lost_s = np.nan_to_num(np.diff(totals, axis=0, prepend=before)).T
        self._before, counted_s = totals[-1:], np.maximum(time_s - lost_s, 0.0)
        cells = dict(zip(part.fields, part.values.swapaxes(0, 1), strict=True))
        cells |= {"voltage_v": samples.voltage_v, "temperature_c": samples.temperature_c}
        pack = {name: np.full(len(samples), np.nan) for name in schema.USABLE}
        starts = interval_starts(part.unix_s, schema.MINUTES_S)
        for last in np.append(starts[1:], len(samples)) - 1:
            usable = self._run.usable.at(part.values[last])
            for name, values in pack.items():
                values[last] = getattr(usable, name)
        moved_ah = np.where(counted_s > 0, moved_ah, 0.0)
        series = Series(part.unix_s, moved_ah, counted_s, samples.temperature_c, pack, cells)
        intervals = extended(series[dated], self._writer.stored)
        if (dated.any() or part.alerts) and not self._writer.write(intervals, self._events(part)):
            raise InputError(f"the history: {self._writer.trouble}")

    def _events(self, part: Estimated) -> list[Event]:
        events = []
        for alert, row in zip(part.alerts, part.alert_rows, strict=True):
            if alert.active != ((key := (alert.code, alert.cell)) in self._active):
                self._active ^= {key}
                state = alert.severity if alert.active else "cleared"
                when = float(part.unix_s[row]), float(part.time_s[row])
                events.append(Event(*when, *key, state, alert.detail))
        return events

    def close(self) -> None:
        self._writer.close()
