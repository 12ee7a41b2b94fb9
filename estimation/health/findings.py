"""What the third time scale adds to the answer about health, beyond each cell's estimates."""

import json
import math
from typing import Self

from pydantic import BaseModel, ConfigDict

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.errors import InputError


class _Finding(BaseModel):
    model_config = ConfigDict(frozen=True)


class Discharge(_Finding):
    """One that was counted without a gap."""

    ah: float
    std_ah: float  # grows with its age, since the pack fades
    wh: float
    end_v: float  # of the lowest cell
    end_a: float
    whole: bool  # from full to empty, and not in the cold
    unix_s: float = math.nan

    @property
    def least_ah(self) -> float:
        return self.ah - SIGMAS * self.std_ah


class Findings(_Finding):
    deepest: Discharge | None = None
    tested_ah: float = math.nan  # by the owner, while the capacity still rests on that
    # The share of its capacity that the string loses in a year. NaN for a record under a month.
    fade_per_year: float = math.nan
    fade_per_year_std: float = math.nan

    def to_text(self) -> str:
        return json.dumps(self.model_dump())

    @classmethod
    def from_text(cls, text: str) -> Self:
        try:
            return cls.model_validate(json.loads(text))
        except (ValueError, TypeError):
            raise InputError("the findings are damaged or of another version") from None
