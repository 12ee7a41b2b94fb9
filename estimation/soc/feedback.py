"""When the slower time scales' answers reach the SOC filters, in a graph and offline alike."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.pack_model import PackModel
from cellgraph.estimation.soc.estimator import SocEstimator

DELAY = 2  # the answer to block b takes effect as block b + 2 begins


class Feedback(NamedTuple):
    values: Array  # these cells' columns of the capacity estimator's output
    learnt: PackModel | None = None


@dataclass
class FeedbackSchedule:
    """A fixed delay makes runs repeatable, and leaves the slow nodes a block's time to answer."""

    waits: bool  # for an answer that is due; a real-time graph goes on without
    block: int = 0
    _answers: dict[int, Feedback | None] = field(default_factory=dict)  # None while it is awaited

    def end_block(self, estimator: SocEstimator) -> None:
        """The present block's summary is on its way. Get ready for the next, if it can be now."""
        self._answers.setdefault(self.block, None)
        if self.waits:
            self.enter(self.block + 1, estimator)

    def note(self, block: int, answer: Feedback) -> None:
        self._answers[block] = answer

    def state(self) -> dict[str, Any]:
        pending = [
            [block, answer.values, answer.learnt and answer.learnt.to_text()]
            for block, answer in self._answers.items()
            if answer
        ]
        return {"block": self.block, "pending": pending}

    def restore(self, state: dict[str, Any]) -> None:
        self.block = state["block"]
        self._answers = {
            block: Feedback(np.array(values), text and PackModel.from_text(text))
            for block, values, text in state["pending"]
        }

    def enter(self, block: int, estimator: SocEstimator) -> bool:
        """Apply the answers that are due before `block`. False if one has to be waited for."""
        if block == self.block:
            return True
        # A restarted node works through samples again, and may get their answers first.
        newest = np.inf if self.waits and block > self.block else block
        due = [b for b in self._answers if not block - DELAY < b <= newest]
        if self.waits and any(self._answers[b] is None for b in due):
            return False
        for answered in due:
            if answer := self._answers.pop(answered):
                if answer.learnt:
                    estimator.adopt(answer.learnt)
                estimator.apply(answer.values)
        self.block = block
        return True
