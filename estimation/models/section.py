"""The base of every part of a cell file."""

from typing import Any, Self

from pydantic import BaseModel, ConfigDict

_POWER_OF_SIZE = {"ohm": -1, "f": 1, "a": 1, "ah": 1}


class Section(BaseModel):
    """Part of a cell file."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    def scaled(self, size: float) -> Self:
        """The same for `size` cells in parallel, going by the unit that ends each name."""
        return self.model_validate(_scale(self.model_dump(), size, 0))


def _scale(value: Any, size: float, power: int) -> Any:
    if isinstance(value, dict):
        return {
            name: _scale(item, size, _POWER_OF_SIZE.get(name.rpartition("_")[2], 0))
            for name, item in value.items()
        }
    if isinstance(value, list | tuple):
        return [_scale(item, size, power) for item in value]
    return value * size**power if power and value is not None else value
