"""One pack's estimation over any number of logs: the path that the command and Python share."""

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import asdict, replace
from functools import cached_property
from itertools import accumulate, chain, pairwise
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Alert, Array, Samples
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.health.usable import UsableCharge
from cellgraph.estimation.hindsight import Hindsight
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.offline.report.digest import Digest
from cellgraph.storage.logs import Chunk, with_usable_voltage
from cellgraph.storage.logs.spool import Spool
from cellgraph.storage.state_dir import Moment

ADJOINS_S = 86_400.0  # a log that begins within this of the last one's end is the same log


class Estimated(NamedTuple):
    samples: Samples  # on the run's own clock and counters, which go on from log to log
    time_s: Array  # the log's
    unix_s: Array  # NaN where the date is not known
    fields: tuple[str, ...]
    values: Array  # (samples, fields, cells)
    alerts: list[Alert]
    alert_rows: list[int]

    @classmethod
    def joined(cls, parts: "list[Estimated]") -> "Estimated":
        samples, time_s, unix_s, fields, values, alerts, rows = zip(*parts, strict=True)
        firsts = accumulate(map(len, samples), initial=0)
        return cls(
            *(Samples.joined(list(samples)), np.concatenate(time_s), np.concatenate(unix_s)),
            *(fields[0], np.concatenate(values), list(chain(*alerts))),
            [first + row for first, some in zip(firsts, rows, strict=False) for row in some],
        )


class PackRun:
    def __init__(self, setup: PackSetup, cells: int) -> None:
        setup.options.check_cells(cells)
        self.setup, self.cells = setup, cells
        self.estimator = PackEstimator(setup.cell, cells, setup.options)
        self.digest = Digest(setup.cell, cells, setup.series)
        self.last: Moment | None = None  # the newest sample, on its log's clock
        self.on_note: Callable[[Estimated], None] = lambda part: None
        self.skipped = 0  # rows that the state already held
        self.before = np.full(3, np.nan)  # the totals before this log, if it adjoins the last one
        self._counter = ChargeCounter()
        self._totals = np.zeros(3)  # time, charge and uncounted time at that sample
        self._shift: Array | None = None  # from a log's totals to those; None before its first row
        self._exact = True  # the state is whole, and not a launch's

    @cached_property
    def usable(self) -> UsableCharge:
        return UsableCharge(self.setup.cell, self.setup.window, self.setup.series)

    def through(
        self,
        chunks: Iterable[Chunk],
        where: object,
        smooth: bool = False,
        tested_ah: float | None = None,
    ) -> Iterator[Estimated]:
        """The estimates for each chunk of one more log. `where` names that log in an error."""
        if tested_ah:
            self.estimator.check_can_learn("a tested capacity")
        parts = self._ended(self._forwards(chunks, where), tested_ah)
        for part in self._smoothed(parts, where) if smooth else parts:
            self.note(part)
            yield part

    def _ended(self, parts: Iterable[Estimated], tested_ah: float | None) -> Iterator[Estimated]:
        for part, following in pairwise(chain(parts, [None])):
            assert part
            if following is None and (values := self.estimator.end_log(tested_ah)) is not None:
                part.values[-1] = values
                part.alerts.extend(alerts := self.estimator.alerts())
                part.alert_rows.extend([-1] * len(alerts))
            yield part

    def _smoothed(self, parts: Iterable[Estimated], where: object) -> Iterator[Estimated]:
        """The parts wait on disk, so a long log needs no more memory."""
        hindsight = Hindsight(self.estimator, self.setup.cell.capacity_ah)
        forwards = Spool(((part, hindsight.trace(part.samples)) for part in parts), where)
        hindsight.finish()

        def backwards() -> Iterator[Estimated]:
            for part, trace in reversed(forwards):
                hindsight.mend(trace, part.values)
                yield part

        return reversed(Spool(backwards(), where))

    def _forwards(self, chunks: Iterable[Chunk], where: object) -> Iterator[Estimated]:
        self._shift, self.skipped = None, 0
        for chunk in with_usable_voltage(chunks, self.setup.cell, where):
            if chunk.voltage_v.shape[1] != self.cells:
                raise InputError(
                    f"{where} has {chunk.voltage_v.shape[1]} cell(s), and this pack {self.cells}"
                )
            if len(new := self._unseen(chunk)):
                yield self.estimate(new)
        if self._shift is None and self.skipped:
            raise InputError(
                f"{where}: all of it is older than the state's last sample. Give logs in the order "
                "of their dates, or begin with a new state folder"
            )
        self._shift = None

    def _unseen(self, chunk: Chunk) -> Chunk:
        """Exports overlap, and no sample may teach twice."""
        if self._shift is not None or self.last is None or chunk.unix_s is None:
            return chunk
        old = int(np.flatnonzero(~np.append(chunk.unix_s <= self.last.unix_s, False))[0])
        self.skipped += old
        return chunk[old:]

    def estimate(self, chunk: Chunk) -> Estimated:
        unix_s = np.full(len(chunk), np.nan) if chunk.unix_s is None else chunk.unix_s
        if self._shift is None:
            self._shift = self._join(chunk, Moment(chunk.time_s[0], unix_s[0]))
        shifted = replace(chunk, time_s=chunk.time_s + self._shift[0])
        if chunk.charge_ah is not None and chunk.uncounted_s is not None:  # a recording's own
            shifted.charge_ah = chunk.charge_ah + self._shift[1]
            shifted.uncounted_s = chunk.uncounted_s + self._shift[2]
        samples = shifted.samples(self._counter.count)
        values = self.estimator.run(samples, unix_s=unix_s)
        self.last = Moment(float(chunk.time_s[-1]), float(unix_s[-1]))
        self._totals[:] = samples.time_s[-1], samples.charge_ah[-1], samples.uncounted_s[-1]
        fields, raised = tuple(self.estimator.fields), self.estimator.alerts_by_row()
        alerts, rows = [alert for _, alert in raised], [row for row, _ in raised]
        return Estimated(samples, chunk.time_s, unix_s, fields, values, alerts, rows)

    def _join(self, chunk: Chunk, first: Moment) -> Array:
        """Account for the time since the last sample, and give the new log's shift."""
        if self.last is None and self._exact:
            return np.zeros(3)
        gap_s = first.since_s(self.last) if self.last else math.inf
        recorded = chunk.charge_ah is not None and chunk.uncounted_s is not None
        if not self._exact or gap_s > ADJOINS_S or recorded:
            self.estimator.switch_off(gap_s)
            self._counter = ChargeCounter(*self._totals[1:].tolist())
            self.before = np.full(3, np.nan)
        else:
            self.before = self._totals.copy()
        self._exact = True
        shift = self._totals + np.array([gap_s if gap_s < math.inf else ADJOINS_S, 0.0, 0.0])
        shift[0] = round(shift[0] - first.time_s, 6)  # exactly 0 where the clock has gone on
        if chunk.charge_ah is not None and chunk.uncounted_s is not None:
            shift[1:] -= np.nan_to_num([chunk.charge_ah[0], chunk.uncounted_s[0]])
        return np.asarray(shift)

    def note(self, part: Estimated) -> None:
        """Let these estimates count for the answer."""
        self.digest.add(
            part.samples, part.unix_s, part.fields, part.values, part.alerts, part.time_s
        )
        self.digest.findings = self.estimator.findings()
        self.on_note(part)

    def state(self) -> dict[str, Any]:
        """What an exact continuation needs beside the three time scales' own states."""
        return {
            "blocks": self.estimator.progress(),
            "counter": asdict(self._counter),
            "totals": self._totals.copy(),
            "digest": self.digest.state(),
        }

    def restore(self, state: dict[str, Any] | None, last: Moment | None) -> None:
        """Call it once the time scales are restored. A launch leaves no `state`."""
        self.last, self._exact = last, state is not None
        self.digest.findings = self.estimator.findings()
        if state is None:
            self._totals[0] = np.nan_to_num(last.unix_s) if last else 0.0  # the history's clock
            estimator, unix_s = self.estimator, last.unix_s if last else math.nan
            self.digest.stand_at(estimator.fields, estimator.soc.present(), unix_s)
            self.digest.active = {(one.code, one.cell): one for one in estimator.standing()}
            return
        self.estimator.resume(state["blocks"])
        self._counter, self._totals = ChargeCounter(**state["counter"]), np.array(state["totals"])
        self.digest.restore(state["digest"])
