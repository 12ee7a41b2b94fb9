"""The one interface for cell models. A model knows nothing of filters.

A model is a class with a schema for its section of the cell file, and hooks: static methods
marked `@compiled` that are written for ONE cell in plain scalar code. They may loop, branch and
call other compiled functions, but not allocate. Their arguments:

    p      the model's `constants()` as attributes; array shapes are fixed at compile time
    u      the Step: this sample's inputs
    x      the states, indexed x[i]; x[0] is always the SOC
    cov    their covariance, indexed cov[i, j]; keep it symmetric
    k      `coefficients` numbers that `prepare` works out for the other hooks of the same step
    m      one number per name in `memory`, kept from step to step; 0 at first

Each sample runs [start | gap], prepare, transition and output (once per sigma point), advance,
finish. A plant begins at `rest_state` and runs neither start, gap nor finish.
In a class from outside the package, an index out of range raises IndexError.
"""

from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.common.plausibility import Limits
from cellgraph.common.samples import Array
from cellgraph.estimation.chemistry import Chemistry
from cellgraph.estimation.models.section import Section
from cellgraph.estimation.models.tables import Ocv
from cellgraph.estimation.native.jit import compiled

View = Any  # indexed like an array; has no length, slices or negative indices
Constants = Any

GUESS_STD = 0.2  # of a starting SOC
UNKNOWN_STD = 0.3  # of a SOC about which nothing is known: uniform on 0 to 1
BLIND_RATE = 0.5 / 3600  # SOC per second that a load may have moved while nobody counted
SOC_MARGIN = 0.05  # how far an estimate may stray beyond empty and full
RESISTANCE_HORIZON_S = 10.0  # the published resistance is the voltage step per amp after this


class Step(NamedTuple):
    """One sample of one cell. All is finite but `voltage_v`; currents are net of bleed."""

    dt_s: float  # since the sample before: 0 for the first, and up to years
    current_a: float  # now, positive when charging, less the known sensor offset
    mean_current_a: float  # over dt_s
    charge_ah: float  # moved during dt_s
    uncounted_s: float  # time in which charge may have moved unseen; as a rule 0
    temperature_c: float  # the last known, or 25
    voltage_v: float  # NaN without a reading
    capacity_ah: float
    capacity_std_ah: float
    resistance_scale: float  # multiplies every resistance: how plants differ; as a rule 1


class CellData(Protocol):
    """What a model may read of the cell that it was built for."""

    @property
    def name(self) -> str: ...
    @property
    def model(self) -> str: ...
    @property
    def capacity_ah(self) -> float: ...
    @property
    def nameplate_ah(self) -> float: ...
    @property
    def chemistry(self) -> Chemistry: ...
    @property
    def limits(self) -> Limits: ...
    @property
    def ocv(self) -> Ocv: ...
    def ocv_v(self, soc: ArrayLike, temperature_c: ArrayLike = 25.0) -> Array: ...


@compiled
def widen_soc(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
    """Allow for the charge that may have moved during `u.uncounted_s`."""
    std = min(np.sqrt(cov[0, 0]) + BLIND_RATE * u.uncounted_s, UNKNOWN_STD)
    cov[0, 0] = max(cov[0, 0], std * std)


@compiled
def _keep_memory(p: Constants, u: Step, k: View, m: View) -> None:
    pass


@dataclass
class Model:
    """Subclass this. The attributes below `parameters` may also be set per instance."""

    cell: CellData
    parameters: Any  # an instance of `Parameters`

    Parameters: ClassVar[type[Section]] = Section
    section: ClassVar[str] = ""  # variants of a model name the section that they share

    states = ("soc",)  # type: tuple[str, ...]  # those that enter nonlinearly go first
    outputs = ("voltage_v",)  # type: tuple[str, ...]  # the terminal voltage goes first
    coefficients = 0
    # A slot named like a field of the capacity estimator receives that field's values.
    memory = ()  # type: tuple[str, ...]
    # The slots that go to the capacity estimator. Running totals survive a missed summary.
    evidence = ()  # type: tuple[str, ...]
    published = ()  # type: tuple[str, ...]  # estimated parameters, which `finish` gives out
    linear_transition = False  # for given k, `transition` is affine in x: filters run faster
    # `output` is affine in all states after this many, for any fixed values of these.
    nonlinear_states = None  # type: int | None

    @property
    def curved_states(self) -> int | None:
        """Another name for `nonlinear_states`, which users' classes may set."""
        return self.nonlinear_states

    @curved_states.setter
    def curved_states(self, count: int | None) -> None:
        self.nonlinear_states = count

    def __init_subclass__(cls, **options: Any) -> None:
        super().__init_subclass__(**options)
        given: Any = cls.curved_states
        if given is not Model.curved_states:
            cls.nonlinear_states = given
            cls.curved_states = Model.curved_states  # type: ignore[method-assign]

    def constants(self) -> dict[str, ArrayLike]:
        """What the hooks get as `p`. Each new set of array shapes is compiled anew."""
        return self.cell.ocv.constants()

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        """The voltage step per amp, `horizon_s` after leaving rest, without the change in OCV."""
        raise NotImplementedError

    def rest_state(self) -> Array:
        """The states of a nominal cell after a long rest. The caller fills in the SOC."""
        return np.zeros(len(self.states))

    @property
    def linear(self) -> bool:
        """Whether both hooks are affine. The default takes the OCV for all that curves."""
        return self.linear_transition and self.nonlinear_states in (0, 1) and self.cell.ocv.straight

    def capacity_scale(self, x: Array) -> Array:
        """The factor by which the states x (states, cells) change the capacity."""
        return np.ones(x.shape[1])

    @staticmethod
    def start(p: Constants, u: Step, x: View, cov: View, m: View) -> None:
        """Set the first x and cov. On entry cov is 0 and x is the rest state, in which x[0] is
        the user's guess, or NaN: then find it from `u.voltage_v`, which is valid. A step with
        dt_s = 0 and this same sample follows."""
        raise NotImplementedError

    # Called before `prepare` when u.uncounted_s > 0. It may change x, cov and m.
    gap = staticmethod(widen_soc)

    @staticmethod
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        """Do the step's look-ups at the last estimate x. Set all of k, the variance q[i] that
        the step adds to each state, and the variance r[j] of each output. Leave x and m alone:
        continuous-time filters call this several times a sample, with other values of dt_s."""
        raise NotImplementedError

    @staticmethod
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        """Set every out[i]: the states after the step. Must be stable for any dt_s."""
        raise NotImplementedError

    @staticmethod
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        """Set every out[j]: the outputs at the end of the step, for any x however unlikely."""
        raise NotImplementedError

    # advance(p, u, k, m) moves on the slots of m that depend on the inputs alone.
    advance = staticmethod(_keep_memory)

    @staticmethod
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        """After the correction: clamp or shift x and cov, update m, set out[0] to the resistance
        and out[1:] to the `published` values. error[0] is measured less predicted voltage,
        error[1] its variance; both are 0 without a reading. Under an observer, error[1] is 0 and
        cov keeps the values that the model gave it."""
        raise NotImplementedError
