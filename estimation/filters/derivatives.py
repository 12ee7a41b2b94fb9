"""Rauh, Butt and Aschemann's extended output: a reading and its first three time derivatives.

The model's derivatives assume a constant input, so the measured ones are withheld from a jump in
the input until their low-pass filter has settled.
"""

from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.filters import base
from cellgraph.estimation.native.frame import Frame, output, prepare, transition
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.native.lanes import Lanes, Sheet, where

ORDER = 3
SPACING_S = 0.2  # of the points along the model's path from which its derivatives are taken
DIFFERENCES = np.array([[-11 / 6, 3, -1.5, 1 / 3], [2, -5, 4, -1], [-1, 3, -3, 1]])
DIFFERENCES /= SPACING_S ** np.arange(1, ORDER + 1)[:, None]
NOISE_GAIN = (2.0, 6.0, 20.0)  # by which differencing multiplies a variance
OUTPUTS, SMOOTHING_S, VARIANCE, OWN_SETTINGS = range(4)  # of s.settings
SETTLED_S = ORDER + 1  # in s.kept, after the chain of lags


class Settings(base.Settings):
    derivatives: bool = False
    smoothing_s: float = Field(default=0.2, gt=0, le=1e3)  # of each of four lags in a row
    derivative_std: float | None = Field(default=None, gt=0, le=1e6)  # from the output's noise


class Extendable(base.Filter):
    """A filter that can use the derivatives. It may put its own settings after these."""

    def __init__(self, system: base.System, settings: Any) -> None:
        super().__init__(system, settings)
        if settings.derivatives:
            if len(system.outputs) > 1:
                raise InputError("derivatives are only taken of a model with one output")
            self.outputs = ORDER + 1
        variance = (settings.derivative_std or 0.0) ** 2
        self.settings = [self.outputs, settings.smoothing_s, variance]

    def kept(self, identities: Array) -> Array:
        return np.zeros((SETTLED_S + 1, len(identities)))


@compiled
def noise_variance(order: int, variance: Lanes, window_s: Lanes) -> Lanes:
    for _ in range(order):
        variance = variance / (window_s * window_s)
    return variance * NOISE_GAIN[order - 1]


@compiled
def measure(s: Frame) -> None:
    """Put the reading's filtered derivatives after it in s.y."""
    if s.settings[OUTPUTS] == s.m:
        return
    z, y, dt, lag_s = s.kept, s.y, s.dt[0], s.settings[SMOOTHING_S]
    # The count stays at 0 through a missing reading, so that the next one restarts the chain.
    read = abs(y[0]) < np.inf
    steady = read * (1.0 - s.jumped[0]) * (z[SETTLED_S] > 0.0)
    z[SETTLED_S] = where(steady, z[SETTLED_S] + dt, read * 1e-9)
    reading = feed = where(read, y[0], 0.0)
    for i in range(ORDER + 1):
        feed = z[i] = where(steady, z[i] + (feed - z[i]) * dt / (lag_s + dt), reading)
    rate = where(z[SETTLED_S] > 10 * lag_s + 4 * dt, 1 / lag_s, np.nan)
    y[1] = (z[2] - z[3]) * rate
    y[2] = (z[1] - 2 * z[2] + z[3]) * rate * rate
    y[3] = (z[0] - 3 * z[1] + 3 * z[2] - z[3]) * rate * rate * rate


@compiled
def expect(s: Frame, count: int, origin: Sheet, dt: Lanes) -> None:
    """Put all outputs for s.points in s.seen, and their variances in s.r.

    Leaves the model prepared for the whole step, of `dt` from the states `origin`.
    """
    seen, extended = s.seen, s.settings[OUTPUTS] > s.m
    for j in range(ORDER + 1 if extended else 0):
        s.dt[0] = j * SPACING_S
        prepare(s, s.points)
        transition(s, s.points, s.moved, count)
        output(s, s.moved, seen, count)
        for p in range(count):
            for i in range(ORDER):
                term = DIFFERENCES[i, j] * seen[p, 0]
                seen[p, i + 1] = seen[p, i + 1] + term if j else term
    s.dt[0] = dt
    prepare(s, origin)
    output(s, s.points, seen, count)
    for i in range(1, ORDER + 1 if extended else 0):
        own = noise_variance(i, s.r[0], s.settings[SMOOTHING_S] + dt)
        s.r[i] = s.settings[VARIANCE] if s.settings[VARIANCE] > 0 else own
