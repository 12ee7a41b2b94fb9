"""The one interface for estimators. A filter knows nothing of batteries.

Its `step` gets a frame `s` (see native/frame.py) and works on several systems at once, in code
that reads as if for one (see native/lanes.py). It reaches the model through `prepare`,
`transition` and `output`, advances s.x and s.cov by s.dt, corrects them with s.y, and leaves
what it expected of y in s.predicted, and the innovation variance in s.spread.
In a class from outside the package, an index out of range raises IndexError.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol

import numpy as np
from pydantic import BaseModel, ConfigDict

from cellgraph.common.samples import Array
from cellgraph.estimation.native.frame import Frame


class OperatingPoint(Protocol):
    """The model in plain Python, for working out gains beforehand."""

    x: Array

    def step(self, dt_s: float) -> Any:
        """Has `transition(x)` and `output(x)`, which give arrays."""


@dataclass(frozen=True)
class System:
    """What a filter is told of the model."""

    states: tuple[str, ...]
    outputs: tuple[str, ...]
    linear: bool
    at: Callable[[float, float], OperatingPoint]  # by the first state, 0 to 1, and the input


class Settings(BaseModel):
    """A filter's `estimator_settings`."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)


class Filter:
    """Subclass this. The constructor raises InputError, with the reason, for an unfit system."""

    Settings: ClassVar[type[BaseModel]] = Settings
    has_covariance: ClassVar[bool] = True
    corrects: ClassVar[bool] = True  # else its states say nothing about the model's parameters

    def __init__(self, system: System, settings: Any) -> None:
        self.system = system
        self.outputs = len(system.outputs)  # a filter may derive more, after the model's
        self.points = 2 * len(system.states) + 1  # rows of s.points, s.moved and s.seen
        self.work: tuple[int, ...] = (0,)  # the shape of s.work
        self.settings: list[float] = []  # s.settings
        self.table: Array = np.zeros((0, 0))  # s.table

    def kept(self, identities: Array) -> Array:
        """The first s.kept, as (rows, systems). Seed random numbers from the identities."""
        return np.zeros((0, len(identities)))

    @staticmethod
    def step(s: Frame) -> None:
        raise NotImplementedError
