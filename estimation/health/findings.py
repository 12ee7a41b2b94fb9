"""What the third time scale adds to the answer about health, beyond each cell's estimates."""

import math

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.published import Published


class Discharge(Published):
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


class Findings(Published):
    deepest: Discharge | None = None
    tested_ah: float = math.nan  # by the owner, while the capacity still rests on that
    # The share of its capacity that the string loses in a year. NaN for a record under a month.
    fade_per_year: float = math.nan
    fade_per_year_std: float = math.nan
