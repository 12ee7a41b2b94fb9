"""What Home Assistant is told: rounded values that move only on a real change.

It writes every change to its database, which often lies on an SD card.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any

from cellgraph.nodes.viewers.home_assistant.entities import Entity

BURST = 10  # changes that an entity saves up while it is quiet, so that news is shown at once


class States:
    """Of the entities that share a topic."""

    def __init__(self, entities: Sequence[Entity], now_s: float) -> None:
        self.shown: dict[str, Any] = {}
        self._entities, self._now_s = entities, now_s
        self._allowance = {entity.field: float(BURST) for entity in entities}

    def update(self, values: Mapping[str, Any], now_s: float, at_once: bool = False) -> bool:
        """Returns whether `shown` has changed."""
        before, passed_s, self._now_s = dict(self.shown), now_s - self._now_s, now_s
        for entity in self._entities:
            field = entity.field
            if entity.decimals is None:
                self.shown[field] = _word(entity, values[field])
                if entity.has_attributes:
                    self.shown[f"{field}_attributes"] = values[f"{field}_attributes"]
                continue
            value, shown = values[field] * entity.scale, self.shown.get(field)
            allowance = min(self._allowance[field] + passed_s / entity.every_s, BURST)
            new = _rounded(entity, value)
            if at_once or field not in self.shown or (entity.is_limit and new == 0):
                self.shown[field] = new
            elif new != shown and allowance >= 1 and _is_news(entity, value, shown):
                self.shown[field], allowance = new, allowance - 1
            self._allowance[field] = allowance
        return self.shown != before


def _word(entity: Entity, value: Any) -> Any:
    if isinstance(value, float) and math.isnan(value):
        return None
    return bool(value) if entity.platform == "binary_sensor" else value


def _decimals(entity: Entity, value: float) -> int:
    whole_digits = math.floor(math.log10(abs(value))) + 1 if value else 0
    return min(entity.decimals or 0, entity.digits - whole_digits)


def _rounded(entity: Entity, value: float) -> float | None:
    if not math.isfinite(value):
        return None
    decimals = _decimals(entity, value)
    return round(value, decimals) + 0.0 if decimals > 0 else int(round(value, decimals))


def _is_news(entity: Entity, value: float, shown: float | None) -> bool:
    """A value that hovers between two roundings is not."""
    if shown is None or not math.isfinite(value) or value == 0:
        return True
    step = 10.0 ** -_decimals(entity, value)
    least = max(0.8 * step, 0.999 * entity.least, entity.least_share * abs(shown))
    return abs(value - shown) >= least
