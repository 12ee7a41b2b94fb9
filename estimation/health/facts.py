"""The answer about a pack's health as data, for programs."""

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Alert
from cellgraph.estimation.health.assessment import Assessment
from cellgraph.estimation.health.findings import Discharge
from cellgraph.estimation.health.sentences import as_lines


@dataclass(frozen=True)
class Health:
    """Cells count from 1, and what is unknown is NaN. As a string it is the answer in words."""

    sentences: dict[str, str]  # by their headings
    warnings: list[dict[str, Any]]  # the active ones
    nameplate_ah: float = math.nan
    usable_capacity_ah: float = math.nan
    usable_capacity_low_ah: float = math.nan
    usable_capacity_high_ah: float = math.nan
    soh: float = math.nan  # the usable capacity over the nameplate
    balancing_gain_ah: float = math.nan
    weak_cells: list[int] = field(default_factory=list)  # the smallest first
    learnt: bool = False  # until then the capacity and `soh` rest on the nameplate
    above_80_percent: bool | None = None  # of the nameplate; None while that is not known
    fade_per_year: float = math.nan  # the smallest cell's, as a share of the nameplate
    fade_per_year_std: float = math.nan
    deepest_discharge: Discharge | None = None

    def __str__(self) -> str:
        return as_lines(self.sentences)


def health_of(found: Assessment | None, sentences: dict[str, str], active: list[Alert]) -> Health:
    warnings = [asdict(alert) for alert in active]
    if found is None or not found.has_figures:
        return Health(sentences, warnings)
    rate, bound = found.fade or (math.nan, math.nan)
    return Health(
        sentences,
        warnings,
        found.nameplate_ah,
        *found.usable_ah,
        soh=found.usable_ah.value / found.nameplate_ah,
        balancing_gain_ah=found.balancing_gain_ah.value,
        weak_cells=[index + 1 for index in found.weak],
        learnt=found.learnt,
        above_80_percent=found.above_end_of_life,
        fade_per_year=rate / found.nameplate_ah,
        fade_per_year_std=bound / SIGMAS / found.nameplate_ah,
        deepest_discharge=found.findings.deepest if found.findings else None,
    )
