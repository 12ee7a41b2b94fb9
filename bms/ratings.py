"""A cell's limits as the guard takes them: a data sheet's, or else a careful guess."""

from typing import NamedTuple

from cellgraph.bms.options import GuardOptions
from cellgraph.estimation.cell import Cell, Limits

LARGE_AH = 20.0  # prismatic cells begin here; the generic cells' own limits are a small cell's


class Ratings(NamedTuple):
    limits: Limits  # where protection trips. A guess never trips it
    guessed_charge_a: float | None  # the most that is advised without a data sheet
    guessed_discharge_a: float | None


def ratings_of(cell: Cell, options: GuardOptions, parallel: int) -> Ratings:
    rated = options.model_dump(include={"max_charge_a", "max_discharge_a"}, exclude_none=True)
    changes = {name: amps * parallel for name, amps in rated.items()}
    charge_a = discharge_a = None
    if cell.chemistry_only and not cell.data_sheet and (usual := cell.chemistry.usual):
        large = cell.capacity_ah / parallel >= LARGE_AH
        if large and cell.chemistry.flat:
            changes["max_voltage_v"] = min(cell.limits.max_voltage_v, usual.end_of_charge_v)
        if options.max_charge_a is None:
            charge_a = usual.charge_rate * cell.capacity_ah
        if large and options.max_discharge_a is None:
            discharge_a = usual.discharge_rate * cell.capacity_ah
    return Ratings(cell.limits.model_copy(update=changes), charge_a, discharge_a)
