"""The simulator as a call: a pack's readings, with the truth beside them."""

from collections.abc import Iterator, Mapping
from functools import partial
from os import PathLike
from typing import TYPE_CHECKING, Any

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from cellgraph._inputs import CellLike, read_cell, taken
from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.options import read_settings
from cellgraph.sim.everyday.cells import DAY_S
from cellgraph.sim.everyday.pack import EverydayPack
from cellgraph.sim.everyday.settings import Everyday
from cellgraph.sim.pack import Run, SimulatedPack
from cellgraph.sim.profiles import Reader
from cellgraph.sim.scenario import LoadStep, Scenario
from cellgraph.storage.logs.profile import read_profile

if TYPE_CHECKING:
    import pandas

MOST_SAMPLES = 1_000_000  # of a load that is left to end by itself


class Simulation(Mapping[str, Array]):
    """The readings by column, as `estimate` takes them. The truth is kept apart from those."""

    def __init__(self, samples: Samples, soc: Array, capacity_ah: Array, **more: Array) -> None:
        self.true_soc, self.true_capacity_ah = soc, capacity_ah  # each (samples, cells)
        self._columns = {"time_s": samples.time_s, "current_a": samples.current_a, **more}
        for unit, values in ("v", samples.voltage_v), ("c", samples.temperature_c):
            if np.isfinite(values).any():
                self._columns |= {f"cell_{n}_{unit}": one for n, one in enumerate(values.T, 1)}

    def __getitem__(self, name: str) -> Array:
        return self._columns[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._columns)

    def __len__(self) -> int:
        return len(self._columns)

    def to_frame(self) -> "pandas.DataFrame":
        """The readings alone. Needs pandas."""
        import pandas

        return pandas.DataFrame(self._columns)

    def __repr__(self) -> str:
        samples, cells = self.true_soc.shape
        return f"<Simulation of {cells} cell(s) at {samples} samples>"


class _Size(BaseModel):
    model_config = ConfigDict(allow_inf_nan=False)

    cells: int = Field(default=1, ge=1)
    parallel: int = Field(default=1, ge=1)
    cell_capacity_ah: float | None = Field(default=None, gt=0)
    duration_s: float | None = Field(default=None, gt=0)
    days: float | None = Field(default=None, gt=0)


def simulate(cell: CellLike, load: Any = None, **options: Any) -> Simulation:
    """Simulate a pack with no guard: nothing but the load's own end stops a current.

    load: a data frame or a dict of `time_s` and `current_a` (positive when charging), a file, or
        the simulator's steps, such as `["urban", "rest", "cccv"]`.
    options: `cells`, `parallel`, `cell_capacity_ah`, `duration_s` or `days` (by default once
        through the load), and the settings in docs/engineer/simulation.md. With a `habit` instead
        of a load, it is an owner's pack in everyday use, and the settings are that plant's.
    """
    size = read_settings(_Size, taken(options, _Size.model_fields), "simulate")
    model = read_cell(cell)
    if size.cell_capacity_ah:
        model = model.with_nameplate(size.cell_capacity_ah)
    model = model.in_parallel(size.parallel)
    duration_s = size.duration_s or (size.days and size.days * DAY_S)
    if "habit" in options:
        if load is not None or not duration_s:
            raise InputError("simulate: a habit has a load of its own, and needs days")
        return _everyday(model, size.cells, duration_s, options)
    read: Reader = read_profile
    if _is_table(load):
        read, load = partial(_as_profile, load), {"path": "the load"}
    scenario = read_settings(
        Scenario, options | ({} if load is None else {"load": load}), "simulate"
    )
    pack = SimulatedPack(model, size.cells, scenario, read)
    return Simulation(*(pack.run(duration_s) if duration_s else _once_through(pack)))


def _everyday(cell: Cell, cells: int, duration_s: float, options: dict[str, Any]) -> Simulation:
    if cell.chemistry.usual is None:
        raise InputError("simulate: a habit is simulated for LFP and NMC only; give a load")
    pack = {"cells": cells, "nameplate_ah": cell.nameplate_ah, "chemistry": cell.chemistry.name}
    log = EverydayPack(read_settings(Everyday, pack | options, "simulate")).run(duration_s)
    return Simulation(log.samples, log.soc, log.capacity_ah, unix_s=log.unix_s)


def _is_table(load: Any) -> bool:
    """As against one of the simulator's steps, which is a mapping too."""
    return hasattr(load, "keys") and not (
        isinstance(load, dict) and load.keys() & LoadStep.model_fields.keys() - {"current_a"}
    )


def _as_profile(load: Any, _: PathLike[str]) -> tuple[str, Array, Array]:
    try:
        time_s, current_a = np.array([load["time_s"], load["current_a"]], dtype=float)
    except (KeyError, TypeError, ValueError):
        raise InputError("the load needs equally long columns time_s and current_a") from None
    if time_s.ndim != 1 or not (np.diff(time_s) >= 0).all():
        raise InputError("the load's time_s must be a column of numbers that never fall")
    return "current", time_s, current_a


def _once_through(pack: SimulatedPack) -> Run:
    rows: list[tuple[Any, ...]] = []
    while not pack.load.progress.rounds:
        if len(rows) > MOST_SAMPLES:
            raise InputError("simulate: the load does not end by itself; give duration_s")
        if reading := pack.step():
            totals = pack.count(reading)
            each = reading.voltage_v, reading.temperature_c, reading.bleed_a
            read = reading.time_s, reading.current_a, totals["charge_ah"], totals["uncounted_s"]
            rows.append((*read, *each, pack.soc, pack.capacity_ah))
    *columns, soc, capacity_ah = map(np.array, zip(*rows, strict=True))
    return Run(Samples(*columns), soc, capacity_ah)
