"""The micro scale: a model and a filter that follow each cell's SOC, sample by sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.capacity.estimator import capacity_class, evidence_fields, starting_std
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models import compile as compiler
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.native.frame import KEPT
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc import kernel
from cellgraph.estimation.soc.pairing import pair

BLOCK = 16  # samples between two reports to the capacity estimator
STATE_VERSION = 1
MOST_C_RATE = 1000.0
# Where each field of the capacity estimator goes, beside the model's memory slot of its name.
_FEEDBACK = {
    "capacity_ah": ("inputs", compiler.CAPACITY),
    "capacity_std_ah": ("inputs", compiler.CAPACITY_STD),
    "current_offset_a": ("track", kernel.OFFSET),
}


class SocEstimator:
    """Cells never interact, so how they are grouped changes no result."""

    def __init__(
        self, cell: Cell, cells: int, options: Options | None = None, first_cell: int = 1
    ) -> None:
        options = options or Options()
        if cells < 1:
            raise InputError(f"a pack needs at least one cell, not {cells}")
        self.cells, cell = cells, cell.sized_for(options.capacity_ah)
        self.model = model = cell.build(options.model)
        self.fields = kernel.FIELDS + model.published
        self.evidence_fields = evidence_fields(model)
        self._pair = paired = pair(model, options)
        self._identity = [
            options.model or cell.model,
            options.estimator,
            *model.states,
            *model.memory,
        ]
        self._frames = frames = paired.frames(first_cell + np.arange(float(cells)))
        self._loop = kernel.compiled_loop()
        self._limits = np.array(
            [
                0.4 * cell.ocv.grid.min(),
                1.35 * cell.ocv.grid.max(),
                MOST_C_RATE * cell.capacity_ah,
                10 * cell.capacity_ah,
                1.0 if paired.filter.has_covariance else np.nan,
                *model.rest_state(),
            ]
        )
        self._evidence_rows = [model.memory.index(name) for name in model.evidence]
        self._feedback = list(_routes(model, capacity_class(cell, options).fields))

        capacity_ah = options.capacity_ah or cell.capacity_ah
        guess = np.nan if options.initial_soc is None else options.initial_soc
        frames.set("track", np.nan, [kernel.LAST_TIME, kernel.LAST_CHARGE, kernel.LAST_UNCOUNTED])
        frames.set("track", [[1.0], [guess]], [kernel.FRESH, kernel.GUESS])
        frames.set("inputs", [[25.0], [1.0]], [compiler.TEMPERATURE, compiler.SCALE])
        frames.set("inputs", capacity_ah, [compiler.CAPACITY])
        frames.set("inputs", capacity_ah * starting_std(cell, options), [compiler.CAPACITY_STD])

    def run(self, samples: Samples, others: Array | None = None) -> Array:
        """The fields after each sample, as (samples, fields, cells).

        `others` are readings of the model's further outputs, as (samples, outputs - 1, cells).
        """
        steps, outputs = len(samples.time_s), len(self.model.outputs)
        totals = samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s
        measured = samples.voltage_v
        shape = (steps, self.cells)
        if not (
            measured.shape == samples.temperature_c.shape == samples.bleed_a.shape == shape
            and totals[1].shape == totals[2].shape == totals[3].shape == shape[:1]
        ):
            raise InputError(f"the samples are not {steps} whole rows for {self.cells} cell(s)")
        if outputs > 1:
            rest = np.broadcast_to(
                np.nan if others is None else others, (steps, outputs - 1, self.cells)
            )
            measured = np.hstack([measured, rest.reshape(steps, (outputs - 1) * self.cells)])
        out = np.empty((steps, len(self.fields), self.cells))
        per_cell = measured, samples.temperature_c, samples.bleed_a
        self._loop(
            self._frames.addresses, self._limits, len(self.model.memory), *totals, *per_cell, out
        )
        return out

    @property
    def x(self) -> Array:
        """The model's states, as (states, cells)."""
        return self._frames.get("x")

    @property
    def covariance(self) -> Array:
        """(states, states, cells)."""
        return self._frames.get("cov").reshape(len(self.model.states), -1, self.cells)

    def evidence(self) -> Array:
        """All that the capacity estimator learns from, as (evidence_fields, cells)."""
        get = self._frames.get
        first = slice(1)
        return np.concatenate(
            [
                get("x", first),
                np.sqrt(np.abs(get("cov", first))) * self._limits[kernel.STD_FACTOR],
                get("report", first),
                get("inputs", slice(compiler.TEMPERATURE, compiler.TEMPERATURE + 1)),
                get("track", slice(len(kernel.TOTALS))),
                get("memory", self._evidence_rows),
                get("report", slice(1, None)),
            ]
        )

    def apply(self, feedback: Array) -> None:
        """Take these cells' columns of the capacity estimator's output. NaN changes nothing."""
        for source, sheet, row, least in self._feedback:
            new = feedback[source]
            usable = (new > least) & (new < np.inf)
            if not usable.all():
                new = np.where(usable, new, self._frames.get(sheet, slice(row, row + 1)))
            self._frames.set(sheet, new, slice(row, row + 1))

    def state(self) -> dict[str, Any]:
        sheets = {name: self._frames.get(name) for name in KEPT}
        return {"version": STATE_VERSION, "identity": list(self._identity), **sheets}

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        """Go on exactly, or, with `off_s`, in a new launch after that long switched off."""
        now = self.state()
        if (
            state.get("version") != STATE_VERSION
            or list(state.get("identity", ())) != self._identity
        ):
            raise InputError("the saved state is of another version, model or estimator")
        if any(np.shape(state.get(name, ())) != now[name].shape for name in KEPT):
            raise InputError("the saved state is of another number of cells, or other settings")
        for name in KEPT:
            self._frames.set(name, state[name])
        if off_s is not None:
            off_s = min(off_s, kernel.LONGEST_S) if off_s >= 0 else kernel.LONGEST_S
            origins = [kernel.LAST_TIME, kernel.LAST_CHARGE, kernel.LAST_UNCOUNTED]
            self._frames.set("track", np.nan, origins)
            self._frames.set("track", self._frames.get("track", [kernel.OFF]) + off_s, [kernel.OFF])


def _routes(model: Model, fields: tuple[str, ...]) -> Iterator[tuple[int, str, int, float]]:
    """For each use of a feedback field: its row, the sheet and row it goes to, its floor."""
    for source, name in enumerate(fields):
        least = 0.0 if name == "capacity_ah" else -np.inf
        if name in _FEEDBACK:
            yield source, *_FEEDBACK[name], least
        if name in model.memory:
            yield source, "memory", model.memory.index(name), least
