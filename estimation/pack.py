"""All three time scales for a whole pack, timed as in the graph but without processes."""

import logging
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import PACK_TESTED, Alert, Array, Samples
from cellgraph.estimation.capacity.estimator import CapacityEstimator
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.health.findings import Findings
from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator
from cellgraph.estimation.soc.feedback import Feedback, FeedbackSchedule


class PackEstimator:
    def __init__(
        self, cell: Cell, cells: int, options: Options | None = None, block: int = BLOCK
    ) -> None:
        options = options or Options()
        self.soc = SocEstimator(cell, cells, options)
        self.capacity = CapacityEstimator(cell, cells, options)
        self.learner = Learner.chosen(cell, cells, options)
        self.fields = self.soc.fields
        self.latest: Array | None = None  # the capacity estimator's newest (fields, cells)
        self._schedule = FeedbackSchedule(waits=True)
        self._block = block
        self._filled = 0
        self._alerts: list[tuple[int, Alert]] = []

    def run(
        self, samples: Samples, others: Array | None = None, unix_s: Array | None = None
    ) -> Array:
        """As `SocEstimator.run`. `unix_s` only dates what is said in words."""
        out = np.empty((len(samples), len(self.fields), self.soc.cells))
        done = 0
        self._note_alerts(0)
        while done < len(samples):
            rows = slice(done, min(done + self._block - self._filled, len(samples)))
            part = samples[rows]
            self._filled, done = (self._filled + rows.stop - done) % self._block, rows.stop
            if self.learner:
                part = self.learner.add(part, np.nan if unix_s is None else unix_s[done - 1])
            out[rows] = self.soc.run(part, None if others is None else others[rows])
            if not self._filled:
                self._end_block(samples.time_s[done - 1])
                self._note_alerts(done - 1)
        return out

    def _end_block(self, time_s: float) -> None:
        schedule, learnt = self._schedule, self.learner.fit_if_due() if self.learner else None
        if learnt:
            self.capacity.adopt(learnt)
        self.latest = self.capacity.update(time_s, self.soc.evidence())
        schedule.note(schedule.block, Feedback(self.latest, learnt and self.capacity.learnt))
        schedule.end_block(self.soc)

    def _note_alerts(self, row: int) -> None:
        for alert in self.capacity.alerts() + (self.learner.alerts() if self.learner else []):
            self._alerts.append((row, alert))

    def alerts_by_row(self) -> list[tuple[int, Alert]]:
        """What began or ended since the last call, each with its sample's place in its `run`."""
        self._note_alerts(-1)
        alerts, self._alerts = self._alerts, []
        return alerts

    def alerts(self) -> list[Alert]:
        return [alert for _, alert in self.alerts_by_row()]

    def standing(self) -> list[Alert]:
        return self.capacity.standing() + (self.learner.standing() if self.learner else [])

    def findings(self) -> Findings | None:
        return self.learner.findings() if self.learner else None

    def check_can_learn(self, what: str) -> None:
        if not self.learner:
            raise InputError(f"{what} needs the default estimator and model, with learning on")

    def end_log(self, tested_ah: float | None) -> Array | None:
        """Let a capacity that has just been measured count at once. Gives the fields if one does.

        `tested_ah` is what a tester has taken from full to empty.
        """
        if self.learner and tested_ah:
            self.learner.obey(PACK_TESTED, 0, tested_ah)
        if not (self.learner and self.learner.has_measurement()):
            return None
        if not (learnt := self.learner.fit()):
            logging.warning("the measured capacity will count once there are more readings")
            return None
        self.capacity.adopt(learnt)
        self._schedule = FeedbackSchedule(waits=True)
        self.latest = self.capacity.compared()
        self.soc.adopt(self.capacity.learnt or learnt)
        self.soc.apply(self.latest)
        return self.soc.present(settled=True)

    def switch_off(self, off_s: float) -> None:
        """Nobody watched for so long, and the next sample has a clock and counters of its own."""
        if learnt := self.capacity.learnt:
            self.soc.adopt(learnt.undated())
        self.soc.restore(self.soc.state(), off_s)
        self.capacity.restore(self.capacity.state(), off_s)
        if self.learner:
            self.learner.restore(self.learner.state(), off_s)
        self._schedule, self._filled = FeedbackSchedule(waits=True), 0

    def progress(self) -> dict[str, Any]:
        """Where it stands within and between blocks. Each time scale saves the rest itself."""
        return {"filled": self._filled, **self._schedule.state()}

    def resume(self, progress: dict[str, Any]) -> None:
        self._filled = progress["filled"]
        self._schedule.restore(progress)
