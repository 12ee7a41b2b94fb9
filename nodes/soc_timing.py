"""When a SOC node may take its next measurement: once the feedback that is due has been applied."""

from collections import deque
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.estimation.pack_model import PackModel
from cellgraph.estimation.readings.pack_screen import PackScreen
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator
from cellgraph.estimation.soc.feedback import Feedback, FeedbackSchedule


class SocTiming:
    """Feeds `FeedbackSchedule` from messages. It can be pickled, so it holds no estimator."""

    def __init__(self, cells: range, waits: bool) -> None:
        self.waiting: deque[Any] = deque()  # measurements
        self._cells, self._schedule = cells, FeedbackSchedule(waits)

    def add_feedback(
        self, message: Any, estimator: SocEstimator, screen: PackScreen | None
    ) -> None:
        start, count = self._cells[0] - message["first_cell"], len(self._cells)
        if tuple(message["fields"]) != estimator.feedback_fields:
            self._schedule.waits = False
            raise InputError("is from a capacity node with other options than this node's")
        if 0 <= start <= message["values"].shape[1] - count:
            own = message["values"][:, start : start + count].copy()
            learnt = PackModel.from_text(message["learnt"]) if "learnt" in message else None
            learnt = screen.redated(learnt, 1) if learnt and screen else learnt
            self._schedule.note(message["seq"] // BLOCK, Feedback(own, learnt))

    def take(self, estimator: SocEstimator) -> Any:
        """The oldest waiting measurement, with `estimator` made ready for it; None if too early."""
        ready = self._schedule.enter(self.waiting[0]["seq"] // BLOCK, estimator)
        return self.waiting.popleft() if ready else None

    def end_block(self, estimator: SocEstimator) -> None:
        self._schedule.end_block(estimator)
