"""A run of pack samples, and the alerts raised about them."""

from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Flags = NDArray[np.bool_]
Severity = Literal["warning", "fault"]
# What an operator may tell the estimators:
CELL_REPLACED, PACK_FULL, PACK_TESTED = "cell_replaced", "pack_full", "pack_tested"


@dataclass(slots=True)
class Samples:
    """T consecutive samples of N series cells. NaN marks an invalid or absent reading."""

    time_s: Array  # (T,)
    current_a: Array  # (T,) string current, positive when charging
    charge_ah: Array  # (T,) running total of that current
    uncounted_s: Array  # (T,) running total of the time that charge_ah does not cover
    voltage_v: Array  # (T, N)
    temperature_c: Array  # (T, N)
    bleed_a: Array  # (T, N) drawn from each cell since the sample before; 0 or more

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: slice) -> "Samples":
        return Samples(*(getattr(self, name)[rows] for name in self.__slots__))

    def of_cells(self, cells: range) -> "Samples":
        """They count from 1."""
        own, totals = np.s_[:, cells.start - 1 : cells.stop - 1], self.__slots__[:4]
        each = self.voltage_v[own], self.temperature_c[own], self.bleed_a[own]
        return Samples(*[*(getattr(self, name) for name in totals), *each])

    @classmethod
    def joined(cls, parts: "list[Samples]") -> "Samples":
        return cls(*(np.concatenate([getattr(p, name) for p in parts]) for name in cls.__slots__))


@dataclass(frozen=True, slots=True)
class Alert:
    """A condition that began or ended."""

    code: str
    cell: int  # from 1; 0 is the pack as a whole
    severity: Severity
    active: bool
    detail: str = ""
