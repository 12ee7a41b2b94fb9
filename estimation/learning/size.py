"""The string's capacity, from the learnt curve, the deepest discharge and the owner's test."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.health.findings import Discharge
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.registration import (
    Comparison,
    Observation,
    Registration,
    least_size,
)


class Age(NamedTuple):
    hours: float
    throughput: float


@dataclass
class Size:
    """In the rows' unit of charge."""

    value: float
    # The surest so far, its std as a share, and when that was.
    best: float = math.nan
    best_std: float = math.inf
    best_hours: float = 0.0
    best_throughput: float = 0.0
    tested_ah: float = math.nan  # the owner's figure, while the best one rests on it
    test_is_new: bool = False

    def scale(self, factor: float) -> None:
        self.value, self.best = factor * self.value, factor * self.best

    def doubt(self) -> None:
        """What was known may be of another pack, or of a wrong model. A test stands."""
        if math.isnan(self.tested_ah):
            self.best_std = math.inf

    def keep(self, value: float, std: float, age: Age) -> None:
        self.best, self.best_std, (self.best_hours, self.best_throughput) = value, std, age

    def register(
        self, comparison: Comparison, seen: list[Observation], axis: float, age: Age
    ) -> Registration:
        """Keep an earlier capacity while it is surer: the deep discharge may have left the rows.

        The two are not combined, because both rest on the same error of the cell file's curve.
        `axis` is the unit of the learnt curve's positions.
        """
        place, (per_year, per_throughput) = comparison.register(seen), tuning.FADE_STD
        std = self.best_std + per_year * (age.hours - self.best_hours) / 8766
        std += per_throughput * (age.throughput - self.best_throughput)
        agrees = abs(place.size * axis / self.best - 1) < SIGMAS * math.hypot(place.size_std, std)
        agrees &= self.tested_ah > 0 or self.best / axis >= least_size(seen)
        if not (agrees and std < place.size_std):
            self.keep(place.size * axis, place.size_std, age)
            self.tested_ah = math.nan
        elif std < tuning.SURER * place.size_std or self.tested_ah > 0:
            place = comparison.register(known=Observation(self.best / axis, std))
        self.value = float(place.size * axis)
        return place


def observed(deepest: Discharge | None, usable_ah: float, guessed: bool) -> list[Observation]:
    """What a discharge says of the size, if the string gives `usable_ah` at a size of 1.

    A cell file from tests has an empty of its own, so only a generic cell takes the cut-off for it.
    """
    if deepest is None:
        return []
    size, std = deepest.ah / usable_ah, deepest.std_ah / deepest.ah
    seen = [Observation(size, std, at_least=True)]
    if deepest.whole and guessed:
        left = tuning.LEFT_BY_LOAD * deepest.end_a / deepest.ah
        seen.append(Observation(size * (1 + left), math.hypot(std, left)))
    return seen
