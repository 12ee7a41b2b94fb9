"""The entities that are words: what is wrong, and the answer about health."""

import math
from collections.abc import Sequence
from typing import Any

from cellgraph.estimation.health.facts import Health
from cellgraph.nodes.viewers.pack_view import View
from cellgraph.nodes.viewers.problems import Problem

MOST_CHARACTERS = 255  # Home Assistant refuses a longer state
MOST_LISTED = 20  # problems; it does not record attributes of more than 16 kB
NOT_LEARNT = "Not learnt yet"


def _cut(text: str) -> str:
    return text if len(text) <= MOST_CHARACTERS else text[: MOST_CHARACTERS - 1] + "…"


def fault_summary(view: View) -> str:
    names = [f["code"] + (f" (cell {f['cell']})" if f["cell"] else "") for f in view.faults]
    return _cut(", ".join(names) or "none")


def status(problems: Sequence[Problem]) -> dict[str, Any]:
    """`problems` has the worst first. Details stay out: their figures change all the time."""
    more = f" (and {len(problems) - 1} more)" * (len(problems) > 1)
    return {
        "status": _cut(problems[0].title + more) if problems else "OK",
        "status_attributes": {
            "severity": problems[0].severity if problems else "none",
            "problems": {problem.title: problem.action for problem in problems[:MOST_LISTED]},
        },
    }


def health(found: Health | None) -> dict[str, Any]:
    """The figures are unknown until the pack has been learnt."""
    sentences = found.sentences if found else {}
    known = found if found and found.learnt else None
    return {
        "health": _cut(next(iter(sentences.values()))) if known else found and NOT_LEARNT,
        "learnt": known is not None,
        "health_attributes": sentences,
        "usable_capacity_low_ah": known.usable_capacity_low_ah if known else math.nan,
        "usable_capacity_high_ah": known.usable_capacity_high_ah if known else math.nan,
    } | ({} if known else {"pack_soh": math.nan})
