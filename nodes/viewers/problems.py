"""The faults and findings that an owner should hear of, in plain words."""

from typing import NamedTuple

from cellgraph.common.fault_advice import advice_for, headline
from cellgraph.estimation.bank.findings import label
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message

WARNING_S = 10.0  # a warning that is over sooner, as for a gateway's hiccup, is no news

Key = tuple[str, str, int]  # the pack, the code and the cell


class Problem(NamedTuple):
    title: str  # such as "Pack 2: Cell 3: voltage too high"
    severity: str
    detail: str
    action: str

    def __str__(self) -> str:
        detail = f" ({self.detail.removesuffix('.')})" * bool(self.detail)
        return f"{self.title}{detail}. {self.action}"


class Problems:
    """Of one pack, or of a bank and all its packs."""

    def __init__(self) -> None:
        self._active: dict[Key, tuple[Problem, float]] = {}

    def add(self, topic: str, fault: Message, now_s: float) -> None:
        """Takes any message, and ignores those that are no faults."""
        if topic == topics.FAULT:
            pack, cell = "", fault["cell"]
        elif topic == topics.BANK_FAULT:
            pack, cell = fault.get("pack", ""), 0
        elif topics.split_pack(topic)[1] == topics.FAULT:
            pack, cell = topics.split_pack(topic)[0], fault["cell"]
        else:
            return
        code = fault["code"]
        key = pack, code, cell
        _, since_s = self._active.pop(key, (None, now_s))
        if fault["active"]:
            title = f"{label(pack)}: " * bool(pack) + headline(code, cell)
            problem = Problem(title, fault["severity"], fault["detail"], advice_for(code).action)
            self._active[key] = problem, since_s

    def standing(self, now_s: float) -> dict[Key, Problem]:
        """The faults first."""
        active = sorted(self._active.items(), key=lambda one: (one[1][0].severity, one[0]))
        return {
            key: problem
            for key, (problem, since_s) in active
            if problem.severity == "fault" or now_s - since_s >= WARNING_S
        }
