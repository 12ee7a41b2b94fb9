"""Refuses a run in which no voltage can be one of the cell's, and names the likely cause."""

from collections.abc import Iterable, Iterator
from typing import Protocol

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.plausibility import Limits, voltage_range_v
from cellgraph.common.samples import Array
from cellgraph.storage.logs.base import Chunk


class CellLike(Protocol):
    @property
    def name(self) -> str: ...
    @property
    def limits(self) -> Limits: ...
    def ocv_v(self, soc: float, /) -> Array: ...


def with_usable_voltage(chunks: Iterable[Chunk], cell: CellLike, where: object) -> Iterator[Chunk]:
    """The same chunks. `where` names their source in the error.

    Voltages that are too high are refused at once. Missing or low ones are waited out to the end,
    as the cell may be connected later.
    """
    low_v, high_v = voltage_range_v(cell.limits)
    usable, typical_v = False, 0.0
    for chunk in chunks:
        if not usable and len(read_v := chunk.voltage_v[np.abs(chunk.voltage_v) > 0]):
            typical_v = float(np.median(read_v))
            if typical_v > high_v:
                break
            usable = bool(((read_v >= low_v) & (read_v <= high_v)).any())
        yield chunk
    if not usable:
        raise InputError(f"{where}: no voltage is usable: {_cause(typical_v, cell)}")


def _cause(typical_v: float, cell: CellLike) -> str:
    if not typical_v:
        return "all are missing or 0; name the right column with --column voltage=NAME"
    limits = cell.limits
    found = (
        f"they are about {typical_v:.4g} V, but cell '{cell.name}' works from "
        f"{limits.min_voltage_v:g} to {limits.max_voltage_v:g} V"
    )
    if typical_v < 0:
        return f"{found}. Are the sense wires swapped?"
    if typical_v < limits.min_voltage_v:
        return f"{found}. Check --series, --unit voltage=UNIT and --column voltage=NAME"
    if limits.min_voltage_v < typical_v / 1000:
        return f"{found}. If they are millivolts, give --unit voltage=mV"
    count = round(typical_v / float(cell.ocv_v(0.5)))
    return (
        f"{found}. Give each series cell's own voltage or, if this is the whole pack's, its number "
        f"of cells in series (about {count}): --series N, series:=N in a launch, series=N in Python"
    )
