"""The first time scale: a model and a filter that follow each cell's SOC, sample by sample."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.plausibility import most_current_a, voltage_range_v
from cellgraph.common.samples import CELL_REPLACED, PACK_FULL, Array, Samples
from cellgraph.estimation.capacity.choice import (
    WEAK,
    capacity_fields,
    cell_mark,
    check_same_cell,
    evidence_fields,
    learns,
    starting_std,
)
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.models import compile as compiler
from cellgraph.estimation.models.base import UNKNOWN_STD, Model
from cellgraph.estimation.models.rc.model import Rc
from cellgraph.estimation.native.frame import KEPT
from cellgraph.estimation.native.jit import is_users
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_model import PackModel
from cellgraph.estimation.readings.gaps import LONGEST_S, off_std
from cellgraph.estimation.readings.screen import Screen
from cellgraph.estimation.soc import kernel
from cellgraph.estimation.soc.adoption import Adoption
from cellgraph.estimation.soc.migration import STATE_VERSION, migrate, with_cells
from cellgraph.estimation.soc.pairing import pair
from cellgraph.estimation.soc.trial import try_out

BLOCK = 16  # samples between two reports to the capacity estimator
# Where each field of the capacity estimator goes, beside the model's memory slot of its name.
_FEEDBACK = {
    "capacity_ah": ("inputs", compiler.CAPACITY),
    "capacity_std_ah": ("inputs", compiler.CAPACITY_STD),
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
        self._cell, self._options, self._first_cell = cell, options, first_cell
        self._readers: dict[int, SocEstimator] = {}  # of saved states, by their number of cells
        self.model = model = cell.build(options.model)
        self.fields = (*kernel.FIELDS, *model.published, WEAK)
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
                *voltage_range_v(cell.limits),
                most_current_a(cell.limits),
                10 * cell.capacity_ah,
                1.0 if paired.filter.has_covariance else np.nan,
                *model.rest_state(),
            ]
        )
        self._evidence_rows = [model.memory.index(name) for name in model.evidence]
        self.feedback_fields = capacity_fields(cell, options)
        self._feedback = list(_routes(model, self.feedback_fields))
        self._applied = b""
        self._screen = Screen(cell, cells, mends=isinstance(model, Rc))
        self._learns, self._weak = learns(cell, options), np.zeros(cells)
        self._adoption = Adoption(
            cell, model.parameters, first_cell, frames, paired.native, self._screen
        )

        capacity_ah = options.capacity_ah or cell.capacity_ah
        guess = np.array(options.initial_soc, dtype=float)
        guess = guess.take(first_cell - 1 + np.arange(cells), mode="clip")
        frames.set("track", np.nan, [kernel.LAST_TIME, kernel.LAST_CHARGE, kernel.LAST_UNCOUNTED])
        frames.set("track", [np.ones(cells), guess], [kernel.FRESH, kernel.GUESS])
        frames.set("inputs", [[25.0], [1.0]], [compiler.TEMPERATURE, compiler.SCALE])
        frames.set("inputs", capacity_ah, [compiler.CAPACITY])
        frames.set("inputs", capacity_ah * starting_std(cell, options), [compiler.CAPACITY_STD])
        self._new = self.state()
        if is_users(type(model)) or is_users(type(paired.filter)):
            try_out(self.run, model, cells)
            self.restore(self._new)

    def run(self, samples: Samples, others: Array | None = None) -> Array:
        """The fields after each sample, as (samples, fields, cells).

        `others` are readings of the model's further outputs, as (samples, outputs - 1, cells).
        """
        steps, outputs = len(samples.time_s), len(self.model.outputs)
        totals = samples.time_s, samples.current_a, samples.charge_ah, samples.uncounted_s
        shape = (steps, self.cells)
        if not (
            samples.voltage_v.shape == samples.temperature_c.shape == samples.bleed_a.shape == shape
            and totals[1].shape == totals[2].shape == totals[3].shape == shape[:1]
        ):
            raise InputError(f"the samples are not {steps} whole rows for {self.cells} cell(s)")
        measured = samples.voltage_v
        if outputs > 1:
            rest = np.broadcast_to(
                np.nan if others is None else others, (steps, outputs - 1, self.cells)
            )
            measured = np.hstack([measured, rest.reshape(steps, (outputs - 1) * self.cells)])
        out = np.empty((steps, len(self.fields), self.cells))
        per_cell = measured, samples.temperature_c, samples.bleed_a
        own = self._frames.addresses, self._limits, len(self.model.memory), *self._screen.arrays
        scratch = np.empty((steps, 4 + outputs * self.cells))
        self._loop(*own, self._weak, *totals, *per_cell, scratch, out)
        self._adoption.complete(out)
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
        if feedback.tobytes() == self._applied:  # most blocks bring no news
            return
        self._applied = feedback.tobytes()
        np.copyto(self._weak, feedback[-1], where=np.isfinite(feedback[-1]))
        for source, sheet, row, least in self._feedback:
            new = feedback[source]
            usable = (new > least) & (new < np.inf)
            if not usable.all():
                new = np.where(usable, new, self._frames.get(sheet, slice(row, row + 1)))
            self._frames.set(sheet, new, slice(row, row + 1))

    def adopt(self, learnt: PackModel) -> None:
        """Take up what the third time scale has found, unless it is the same as the last time."""
        if self._learns:
            self._adoption.adopt(learnt)

    def obey(self, action: str, cell: int) -> None:
        """An operator's command. `cell` counts from the pack's first."""
        if action == PACK_FULL:
            self._set_full()
        elif action == CELL_REPLACED and 0 <= cell - self._first_cell < self.cells:
            self._start_afresh(cell - self._first_cell)

    def _start_afresh(self, index: int) -> None:
        for name in KEPT:
            sheet = self._frames.get(name)
            sheet[:, index] = self._new[name][:, index]
            self._frames.set(name, sheet)
        self._weak[index], self._applied = 0.0, b""

    def _set_full(self) -> None:
        """Some cells may be less full than the fullest, so the bounds stay twice as wide."""
        frames, states = self._frames, len(self.model.states)
        frames.set("x", 1.0, [0])
        frames.set("cov", 0.0, [*range(states), *range(0, states * states, states)])
        frames.set("cov", (2 * tuning.FULL_STD) ** 2, [0])
        if isinstance(self.model, Rc):
            self._adoption.leave_grid()

    def state(self) -> dict[str, Any]:
        return {
            "version": STATE_VERSION,
            "identity": list(self._identity),
            **{name: self._frames.get(name) for name in KEPT},
            "cell": cell_mark(self._cell),
            "screen": self._screen.state(),
            "weak": self._weak.copy(),
            "adopted": self._adoption.state(),
        }

    def restore(self, state: dict[str, Any], off_s: float | None = None) -> None:
        """Go on exactly, or, with `off_s`, in a new launch after that long switched off."""
        check_same_cell(state.get("cell"), self._cell)
        state = migrate(state, self._new, self.model)
        for name in KEPT:
            self._frames.set(name, state[name])
        self._weak, self._applied = np.array(state["weak"]), b""
        self._screen.restore(state["screen"], off_s)
        self._adoption.restore(state["adopted"] if self._learns else self._new["adopted"])
        if off_s is not None:
            off_s = min(off_s, LONGEST_S) if off_s >= 0 else LONGEST_S
            origins = [kernel.LAST_TIME, kernel.LAST_CHARGE, kernel.LAST_UNCOUNTED]
            self._frames.set("track", np.nan, origins)
            self._frames.set("track", self._frames.get("track", [kernel.OFF]) + off_s, [kernel.OFF])
            variance = self._frames.get("cov", [0])
            widened = np.minimum(variance + off_std(off_s) ** 2, UNKNOWN_STD**2)
            self._frames.set("cov", np.maximum(variance, widened), [0])

    def regrouped(self, saved: dict[str, Any], held: range, wanted: list[int]) -> dict[str, Any]:
        """The present state, with the `wanted` cells as in a state that holds the cells `held`."""
        if held == range(self._first_cell, self._first_cell + self.cells) and wanted == [*held]:
            return saved
        if len(held) not in self._readers:
            self._readers[len(held)] = SocEstimator(self._cell, len(held), self._options)
        reader = self._readers[len(held)]
        reader.restore(saved)
        ours, theirs = ([n - first for n in wanted] for first in (self._first_cell, held.start))
        return saved | dict(with_cells(self.state(), reader.state(), ours, theirs))

    def present(self, settled: bool = False) -> Array:
        """The fields as they stand, as (fields, cells), without a new sample.

        With `settled`, a new model's correction is shown at once.
        """
        if settled:
            self._adoption.settle()
        state, unread = self.state(), np.full((7, 1, self.cells), np.nan)
        values = self.run(Samples(*unread[:4, :, 0], *unread[4:]))[0]
        self.restore(state)
        return np.asarray(values)


def _routes(model: Model, fields: tuple[str, ...]) -> Iterator[tuple[int, str, int, float]]:
    """For each use of a feedback field: its row, the sheet and row it goes to, its floor."""
    for source, name in enumerate(fields):
        least = 0.0 if name == "capacity_ah" else -np.inf
        if name in _FEEDBACK:
            yield source, *_FEEDBACK[name], least
        if name in model.memory:
            yield source, "memory", model.memory.index(name), least
