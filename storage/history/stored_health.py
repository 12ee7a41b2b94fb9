"""The answer about a pack's health from its state folder alone, with no launch."""

from contextlib import suppress
from pathlib import Path
from typing import NamedTuple, cast

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Alert, Severity
from cellgraph.estimation.health.assessment import assess
from cellgraph.estimation.health.facts import Health, health_of
from cellgraph.estimation.health.findings import Findings
from cellgraph.estimation.health.sentences import answer
from cellgraph.storage.checkpoint import read_checkpoint
from cellgraph.storage.history.past import stored_past
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import CELL_COLUMNS, DAY_S


class StoredHealth(NamedTuple):
    health: Health
    unix_s: float  # of the last estimates
    days: int  # on record


def stored_health(path: Path) -> StoredHealth:
    """`path` is the history's file; the pack's other state lies beside it.

    Raises `InputError` where there is nothing to answer from.
    """
    with reading(path) as history:
        if not (last := history.last_estimated()):
            raise InputError(f"{path} has no estimates yet; they need samples with a date")
        cells = dict(zip(CELL_COLUMNS, last.cells, strict=True))
        active = [
            Alert(event.code, event.cell, cast(Severity, event.state), True, event.detail)
            for event in history.active()
        ]
        details = {(alert.code, alert.cell): alert.detail for alert in active}
        past = stored_past(history, last.cells.shape[1])
        found = assess(cells, history.about["nameplate_ah"], past, details, _findings(path.parent))
        faulted = any(alert.severity == "fault" for alert in active)
        sentences = answer(found, last.unix_s, history.about["series"], faulted)
        days = len(history.pack(DAY_S)["unix_s"])
    return StoredHealth(health_of(found, sentences, active), last.unix_s, days)


def _findings(folder: Path) -> Findings | None:
    """The answer does without them if the model node has left none."""
    with suppress(OSError, InputError, KeyError):
        return Findings.from_text(
            read_checkpoint(folder / "model.checkpoint", {}).state["findings"]
        )
    return None
