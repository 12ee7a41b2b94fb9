"""Compiles a model's one-cell hooks into the entry that filters and plants call."""

from functools import cache
from typing import Any

import numba
import numpy as np

from cellgraph.common.errors import InputError, suggest
from cellgraph.estimation.compile_errors import explain
from cellgraph.estimation.models.base import UNKNOWN_STD, Model, Step
from cellgraph.estimation.native import frame
from cellgraph.estimation.native.frame import Frame, pointer
from cellgraph.estimation.native.jit import address, compiled, entry, is_users
from cellgraph.estimation.native.lanes import Sheet, head, lane, maximum, row

# Rows of a frame's `inputs`.
CURRENT, MEAN_CURRENT, UNCOUNTED, TEMPERATURE, VOLTAGE, CAPACITY, CAPACITY_STD, SCALE = range(8)
INPUTS = 8
# Rows of a frame's `tuning`: NaN leaves the model's own choice.
START_VALUE, START_VARIANCE, PROCESS_VARIANCE, OUTPUT_VARIANCE = range(4)
# Of an output: (10 µV)². With less, rounding errors would decide what the covariance becomes.
LEAST_VARIANCE = 1e-10
HOOKS = ("start", "gap", "prepare", "transition", "output", "advance", "finish")


def pack_constants(model: Model) -> Any:
    """An array of one record, whose fields are the model's constants."""
    values = {name: np.asarray(v, dtype=float) for name, v in model.constants().items()}
    layout = np.dtype([(name, float, v.shape) for name, v in values.items()], align=True)
    return np.array([tuple(values.values())], dtype=layout)


def _check(model: Model) -> None:
    """What the loop and the filters take for granted."""
    rules = {
        "its first state must be 'soc'": tuple(model.states[:1]) == ("soc",),
        "its first output must be 'voltage_v'": tuple(model.outputs[:1]) == ("voltage_v",),
        "rest_state must have a value per state": len(model.rest_state()) == len(model.states),
        "its evidence must be among its memory": set(model.evidence) <= set(model.memory),
    }
    for rule, kept in rules.items():
        if not kept:
            raise InputError(f"model {type(model).__name__}: {rule}")


class NativeModel:
    """A compiled model, with what a frame needs to know of it."""

    def __init__(self, model: Model) -> None:
        self._constants = pack_constants(model)
        layout = self._constants.dtype
        n, m = len(model.states), len(model.outputs)
        _check(model)
        try:
            hooks = (getattr(model, hook) for hook in HOOKS)
            self._entry = _compile(layout, n, m, is_users(type(model)), *hooks)
        except numba.core.errors.NumbaError as error:
            raise InputError(
                f"model {type(model).__name__} does not compile; it needs the hooks "
                f"{', '.join(HOOKS)}, each marked @compiled: {explain(error)}"
            ) from error
        except KeyError as error:  # how numba reports a field that a record lacks
            name = str(error.args[0])
            raise InputError(
                f"model {type(model).__name__} reads p.{name}, which its constants() does not "
                f"give; {suggest(name, layout.names)}"
            ) from error
        self.numbers = {
            "n": n,
            "m": m,
            "linear_transition": int(model.linear_transition),
            "model": address(self._entry),
            "constants": self._constants.ctypes.data,
        }
        self.shapes: dict[str, tuple[int, ...]] = {
            "x": (n,),
            "cov": (n, n),
            "q": (n,),
            "r": (m,),
            "dt": (1,),
            "reset": (1,),
            "jumped": (1,),
            "error": (2,),
            "inputs": (INPUTS,),
            "memory": (len(model.memory),),
            "coefficients": (model.coefficients,),
            "report": (1 + len(model.published),),
        }
        self.tuning = np.full((4, max(n, m)), np.nan)

    def set_constants(self, model: Model) -> None:
        """From the next sample on, run with the constants of another model of the same shapes."""
        constants = pack_constants(model)
        if constants.dtype != self._constants.dtype:
            raise ValueError("the new constants have other names or shapes than those compiled in")
        self._constants[:] = constants


@compiled
def _step(inputs: Sheet, dt: Sheet, c: int) -> Step:
    u, dt_s = lane(inputs, c), lane(dt, c)[0]
    return Step(
        dt_s,
        u[CURRENT],
        u[MEAN_CURRENT],
        u[MEAN_CURRENT] * dt_s * (1 / 3600),
        u[UNCOUNTED],
        u[TEMPERATURE],
        u[VOLTAGE],
        u[CAPACITY],
        u[CAPACITY_STD],
        u[SCALE],
    )


@compiled
def _tune_start(x: Sheet, cov: Sheet, tuning: Sheet, n: int) -> None:
    for i in range(n):
        if not np.isnan(tuning[START_VALUE, i]):
            x[i] = tuning[START_VALUE, i]
        if not np.isnan(tuning[START_VARIANCE, i]):
            for j in range(n):
                cov[i, j] = cov[j, i] = 0.0
            cov[i, i] = tuning[START_VARIANCE, i]


@compiled
def _tune_noise(s: Frame, n: int, m: int) -> None:
    q, r, tuning = s.q, s.r, s.tuning
    for i in range(n):
        if not np.isnan(tuning[PROCESS_VARIANCE, i]):
            q[i] = tuning[PROCESS_VARIANCE, i] * s.dt[0]
    for j in range(m):
        if not np.isnan(tuning[OUTPUT_VARIANCE, j]):
            r[j] = tuning[OUTPUT_VARIANCE, j]
        r[j] = maximum(r[j], LEAST_VARIANCE)


@cache
def _compile(layout: np.dtype, n: int, m: int, checked: bool, *hooks: Any) -> Any:
    start, gap, prepare, transition, output, advance, finish = hooks
    record = numba.from_dtype(layout)

    def model(s: Frame, task: int, source: Sheet, target: Sheet, points: int) -> None:
        p = pointer(s.constants, record)
        count, inputs, dt, k = s.count, s.inputs, s.dt, s.coefficients
        if task == frame.OUTPUT:
            for c in range(count):
                u, own, x, out = _step(inputs, dt, c), lane(k, c), lane(source, c), lane(target, c)
                for i in range(points):
                    output(p, u, own, head(row(x, i), n), head(row(out, i), m))
        elif task == frame.TRANSITION:
            for c in range(count):
                u, own, x, out = _step(inputs, dt, c), lane(k, c), lane(source, c), lane(target, c)
                for i in range(points):
                    transition(p, u, own, head(row(x, i), n), head(row(out, i), n))
        elif task == frame.PREPARE:
            memory, q, r = s.memory, s.q, head(s.r, m)
            for c in range(count):
                u, x = _step(inputs, dt, c), head(lane(source, c), n)
                prepare(p, u, x, lane(memory, c), lane(k, c), lane(q, c), lane(r, c))
            _tune_noise(s, n, m)
        elif task != frame.BEGIN:
            cov, memory, error, report = s.cov, s.memory, s.error, s.report
            for c in range(count):
                advance(p, _step(inputs, dt, c), lane(k, c), lane(memory, c))
            for c in range(count if task == frame.FINISH else 0):
                u = _step(inputs, dt, c)
                views = lane(k, c), lane(source, c), lane(cov, c), lane(memory, c)
                finish(p, u, *views, lane(error, c), lane(report, c))
        else:
            for c in range(count):
                u = _step(inputs, dt, c)
                state, covariance, kept = lane(source, c), lane(s.cov, c), lane(s.memory, c)
                if lane(s.reset, c)[0] > 0:
                    if np.isnan(state[0]) and np.isnan(u.voltage_v):
                        state[0], covariance[0, 0] = 0.5, UNKNOWN_STD**2
                    else:
                        start(p, u, state, covariance, kept)
                        _tune_start(state, covariance, s.tuning, n)
                elif u.uncounted_s > 0:
                    gap(p, u, state, covariance, kept)
                    lane(s.reset, c)[0] = 1.0

    variant = f"{layout} {[(hook.__module__, hook.__qualname__) for hook in hooks]}"
    return entry(model, frame.MODEL_ENTRY, variant=variant, checked=checked)
