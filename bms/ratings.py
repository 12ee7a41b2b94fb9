"""A cell's limits as the guard takes them: a data sheet's, or else a careful guess."""

from typing import NamedTuple

from cellgraph.bms.options import GuardOptions
from cellgraph.estimation.cell import GENERIC_CHARGE_RATE, Cell, Limits

# The generic cells' own limits are those of small cylindrical ones. Data sheets of prismatic cells,
# which begin at about this size, allow 1 C and for LFP 3.65 V.
LARGE_AH, LARGE_DISCHARGE_RATE, LARGE_LFP_V = 20.0, 1.0, 3.65


class Ratings(NamedTuple):
    limits: Limits  # where protection trips. A guess never trips it
    guessed_charge_a: float | None  # the most that is advised without a data sheet
    guessed_discharge_a: float | None


def ratings_of(cell: Cell, options: GuardOptions, parallel: int, flat: bool) -> Ratings:
    rated = options.model_dump(include={"max_charge_a", "max_discharge_a"}, exclude_none=True)
    changes = {name: amps * parallel for name, amps in rated.items()}
    large = cell.chemistry_only and cell.capacity_ah / parallel >= LARGE_AH
    if large and flat:
        changes["max_voltage_v"] = min(cell.limits.max_voltage_v, LARGE_LFP_V)
    guess_in = cell.chemistry_only and options.max_charge_a is None
    guess_out = large and options.max_discharge_a is None
    return Ratings(
        cell.limits.model_copy(update=changes),
        GENERIC_CHARGE_RATE * cell.capacity_ah if guess_in else None,
        LARGE_DISCHARGE_RATE * cell.capacity_ah if guess_out else None,
    )
