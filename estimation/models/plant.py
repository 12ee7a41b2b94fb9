"""Any model run open loop, for many cells: as a simulated pack, or to judge a fit."""

from functools import cache
from typing import Any

import numpy as np
from numba import types
from numpy.typing import ArrayLike

from cellgraph.common.samples import Array
from cellgraph.estimation.models import compile as compiler
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.native.frame import (
    ADVANCE,
    FRAME,
    Frames,
    invoke,
    output,
    pointer,
    prepare,
    transition,
)
from cellgraph.estimation.native.jit import entry, given, written
from cellgraph.estimation.native.lanes import WIDTH, lane


class Plant:
    """Cells at rest at `soc`. Their whole state is in the public arrays, which may be changed."""

    def __init__(self, model: Model, soc: ArrayLike) -> None:
        soc = np.atleast_1d(np.asarray(soc, dtype=float))
        self.model = model
        self.x = np.repeat(model.rest_state()[:, None], len(soc), axis=1)  # (states, cells)
        self.x[0] = soc
        self.memory = np.zeros((len(model.memory), len(soc)))
        self.capacity_ah = np.full(len(soc), model.cell.capacity_ah)
        self.resistance_scale = np.ones(len(soc))
        self._native = native = compiler.NativeModel(model)
        shapes = native.shapes | {"moved": (1, len(self.x)), "seen": (1, len(model.outputs))}
        self._frames = Frames(len(soc), native.numbers, shapes, {"tuning": native.tuning})
        self._loop = _compile()

    def true_capacity_ah(self) -> Array:
        return self.capacity_ah * self.model.capacity_scale(self.x)

    def step(
        self, dt_s: float, current_a: ArrayLike, temperature_c: ArrayLike, commit: bool = True
    ) -> Array:
        """Hold a current for `dt_s`; gives each cell's voltage. `commit=False` only tries it."""
        inputs = np.empty((2, 1, self.x.shape[1]))
        inputs[0], inputs[1] = current_a, temperature_c
        x, memory = (self.x, self.memory) if commit else (self.x.copy(), self.memory.copy())
        return self._run(x, memory, np.array([dt_s], dtype=float), inputs[0], inputs[1])[0, 0]

    def run(self, dt_s: ArrayLike, current_a: ArrayLike, temperature_c: ArrayLike = 25.0) -> Array:
        """T steps; gives voltages (T, cells). Inputs are (T, cells), (T,) or constant."""
        return self.run_outputs(dt_s, current_a, temperature_c)[:, 0]

    def run_outputs(self, dt_s: ArrayLike, current_a: ArrayLike, temperature_c: ArrayLike) -> Array:
        """As `run`, but gives all the model's outputs: (T, outputs, cells)."""
        dt_s = np.asarray(dt_s, dtype=float)
        shape = (self.x.shape[1], len(dt_s))
        current, temperature = (
            np.broadcast_to(np.asarray(values, dtype=float).T, shape).T
            for values in (current_a, np.where(np.isnan(temperature_c), 25.0, temperature_c))
        )
        return self._run(self.x, self.memory, dt_s, current, temperature)

    def _run(
        self, x: Array, memory: Array, dt_s: Array, current_a: Array, temperature_c: Array
    ) -> Array:
        cells = self._frames.systems
        own = x, memory, self.capacity_ah, self.resistance_scale
        rows = (len(self.model.states),), (len(self.model.memory),), (), ()
        if any(array.shape != (*shape, cells) for array, shape in zip(own, rows, strict=True)):
            raise ValueError("a plant's arrays must keep their shapes")
        out = np.empty((len(dt_s), len(self.model.outputs), cells))
        self._loop(self._frames.addresses, *own, dt_s, current_a, temperature_c, out)
        return out


def _open_loop(
    frames: Array,
    x: Array,
    memory: Array,
    capacity_ah: Array,
    scale: Array,
    dt_s: Array,
    current_a: Array,
    temperature_c: Array,
    out: Array,
) -> None:
    for block in range(len(frames)):
        s, first = pointer(frames[block], FRAME), block * WIDTH
        for t in range(len(dt_s)):
            s.dt[0] = dt_s[t]
            s.inputs[compiler.VOLTAGE] = np.nan
            for c in range(s.count):
                u, cell = lane(s.inputs, c), first + c
                u[compiler.CURRENT] = u[compiler.MEAN_CURRENT] = current_a[t, cell]
                u[compiler.TEMPERATURE] = temperature_c[t, cell]
                u[compiler.CAPACITY], u[compiler.SCALE] = capacity_ah[cell], scale[cell]
                for i in range(s.n):
                    lane(s.x, c)[i] = x[i, cell]
                for i in range(len(memory)):
                    lane(s.memory, c)[i] = memory[i, cell]
            prepare(s, s.x)
            transition(s, s.x, s.moved, 1)
            output(s, s.moved, s.seen, 1)
            invoke(s.model, (s, ADVANCE, s.x, s.x, 1))
            for c in range(s.count):
                for i in range(len(memory)):
                    memory[i, first + c] = lane(s.memory, c)[i]
                for i in range(s.n):
                    x[i, first + c] = lane(s.moved, c)[i]
                for j in range(s.m):
                    out[t, j, first + c] = lane(s.seen, c)[j]


@cache
def _compile() -> Any:
    inputs = given(1), given(1), given(1), given(2), given(2)
    signature = types.none(types.int64[::1], written(2), written(2), *inputs, written(3))
    return entry(_open_loop, signature, from_python=True)
