"""A pack's health in figures: what it can deliver, what limits it, and what would help."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array
from cellgraph.estimation.health.fade import END_OF_LIFE, Fade, fade
from cellgraph.estimation.health.findings import Findings
from cellgraph.estimation.health.past import Past

FIELDS = (
    "soc",
    "soc_std",
    "capacity_ah",
    "capacity_std_ah",
    "resistance_ohm",
    "significantly_weak",
)
HIGH_RESISTANCE, WIRING = "resistance_drift", "wiring_resistance"  # warnings about one cell
NO_MODEL = "chemistry_mismatch", "model_mismatch"  # warnings about the whole pack
OBSERVER_SOC_STD = 0.02  # for a SOC that comes without one
LEARNT_WITHIN = 0.125  # of a capacity: wider bounds would span both a new pack and a worn-out one
CANDIDATES = 64  # cells at each end among which the limiting pair is sought


class Range(NamedTuple):
    value: float
    low: float
    high: float


@dataclass(frozen=True)
class Assessment:
    """Cells are indices from 0."""

    nameplate_ah: float
    capacity_ah: Array
    capacity_std_ah: Array
    resistance_ohm: Array
    usable_ah: Range
    balancing_gain_ah: Range
    emptiest: int  # ends a discharge
    fullest: int  # ends a charge
    smallest: int
    weak: list[int]  # significantly so, the smallest first
    resistive: list[int]  # the highest first
    wired: list[int]  # with a cable or a joint inside their sense wires
    warnings: dict[str, str]  # about the whole pack: the detail by the code
    cell_warnings: dict[tuple[str, int], str]  # by the code and the cell's number
    fade: Fade | None  # of the smallest cell
    past: Past
    findings: Findings | None

    @property
    def has_figures(self) -> bool:
        """The bounds rest on the model, so under a wrong one they would be as wrong as it is."""
        return self.learnt or not any(code in self.warnings for code in NO_MODEL)

    @property
    def above_end_of_life(self) -> bool | None:
        """None while the smallest cell's bounds allow both."""
        spare_ah = self.capacity_ah[self.smallest] - END_OF_LIFE * self.nameplate_ah
        is_sure = abs(spare_ah) > SIGMAS * self.capacity_std_ah[self.smallest]
        return bool(spare_ah > 0) if is_sure else None

    @property
    def learnt(self) -> bool:
        return bool(np.median(is_learnt(self.capacity_ah, self.capacity_std_ah)) >= 0.5)


def is_learnt(capacity_ah: Array | float, std_ah: Array | float) -> Array:
    """Until then a capacity rests on the nameplate more than on the readings."""
    return np.asarray(SIGMAS * std_ah <= LEARNT_WITHIN * capacity_ah, dtype=float)


def weak_cells(cells: Mapping[str, Array]) -> list[int]:
    """The indices of the cells that are significantly weaker than the rest, the smallest first."""
    weak = np.flatnonzero(np.asarray(cells.get("significantly_weak", ())) == 1)
    return weak[np.argsort(cells["capacity_ah"][weak], kind="stable")].tolist()


def assess(
    cells: Mapping[str, Array],
    nameplate_ah: float,
    past: Past,
    active: Mapping[tuple[str, int], str],
    findings: Findings | None = None,
) -> Assessment | None:
    """From each cell's latest `FIELDS`, and each active warning's detail by code and cell number.

    None while a cell has no estimate.
    """
    soc, capacity_ah, std_ah = (
        cells["soc"].clip(0, 1),
        cells["capacity_ah"],
        cells["capacity_std_ah"],
    )
    if not (len(soc) and np.isfinite(soc + capacity_ah + std_ah).all() and nameplate_ah > 0):
        return None
    soc_std_ah = capacity_ah * np.nan_to_num(cells["soc_std"], nan=OBSERVER_SOC_STD)
    usable, gain = _usable_and_gain(soc, capacity_ah, std_ah, soc_std_ah)
    if findings and (deepest := findings.deepest) and gain.low == 0:
        value = max(usable.value, deepest.ah - deepest.std_ah / 2)
        usable = Range(value, max(usable.low, deepest.least_ah), max(usable.high, deepest.ah))
    smallest, ohm = int(capacity_ah.argmin()), cells["resistance_ohm"]

    def warned_of(wanted: str) -> list[int]:
        named = (cell - 1 for code, cell in active if code == wanted and 0 < cell <= len(soc))
        return sorted((cell for cell in named if ohm[cell] > 0), key=lambda cell: -ohm[cell])

    return Assessment(
        nameplate_ah=nameplate_ah,
        capacity_ah=capacity_ah,
        capacity_std_ah=std_ah,
        resistance_ohm=ohm,
        usable_ah=usable,
        balancing_gain_ah=gain,
        emptiest=int((soc * capacity_ah).argmin()),
        fullest=int(((1 - soc) * capacity_ah).argmin()),
        smallest=smallest,
        weak=weak_cells(cells),
        resistive=warned_of(HIGH_RESISTANCE),
        wired=warned_of(WIRING),
        warnings={code: detail for (code, cell), detail in active.items() if not cell},
        cell_warnings={key: detail for key, detail in active.items() if key[1]},
        fade=cell_fade(past, smallest, capacity_ah[smallest], findings),
        past=past,
        findings=findings,
    )


def cell_fade(past: Past, index: int, capacity_ah: float, findings: Findings | None) -> Fade | None:
    """The string's rate is the surer one, unless this cell's own record says otherwise."""
    own = fade(*past.capacity(index))
    if not findings or np.isnan(findings.fade_per_year):
        return own
    rate, std = findings.fade_per_year, findings.fade_per_year_std
    shared = Fade(capacity_ah * rate, capacity_ah * SIGMAS * std)
    differs = own and abs(own.rate - shared.rate) > own.bound + shared.bound
    return own if own and (differs or own.bound < shared.bound) else shared


def _usable_and_gain(
    soc: Array, capacity_ah: Array, std_ah: Array, soc_std_ah: Array
) -> tuple[Range, Range]:
    """A string delivers the least charge that a cell holds, plus the least room that a cell has.

    Any pair of cells might be those two, so each bound is the least over all pairs. The errors of
    capacity are added in full, since the cells share one curve and one current sensor. Balanced,
    the string would deliver its smallest cell's capacity.
    """

    def candidates(share: Array) -> np.ndarray:
        amount_ah, reach_ah = share * capacity_ah, SIGMAS * soc_std_ah
        keys = amount_ah, amount_ah - reach_ah, amount_ah + reach_ah, capacity_ah
        return np.unique([np.argsort(key)[:CANDIDATES] for key in keys])

    low, high = candidates(soc)[:, None], candidates(1 - soc)[None, :]
    pair_ah = soc[low] * capacity_ah[low] + (1 - soc[high]) * capacity_ah[high]
    from_soc = np.where(low == high, 0, np.hypot(soc_std_ah[low], soc_std_ah[high]))
    from_capacity = soc[low] * std_ah[low] + (1 - soc[high]) * std_ah[high]

    def least(std: Array) -> Range:
        return Range(*(max(0.0, float((pair_ah + way * SIGMAS * std).min())) for way in (0, -1, 1)))

    imbalanced, balanced_ah = least(from_soc), float(capacity_ah.min())
    gains = (max(0.0, balanced_ah - imbalanced[end]) for end in (0, 2, 1))
    return least(np.hypot(from_soc, from_capacity)), Range(*gains)
