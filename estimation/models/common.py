"""What the papers' models share: white noise settings, the start, and first-order lags."""

import numpy as np
from pydantic import Field

from cellgraph.estimation.models.base import GUESS_STD, SOC_MARGIN, Constants, Section, Step, View
from cellgraph.estimation.models.tables import clamp, invert, place
from cellgraph.estimation.native.jit import compiled

# A wrong capacity errs the same way for about this much SOC. Without a noise to match, the filter
# would trust its own count, and the capacity estimate would only confirm itself.
LASTING_SOC = 0.5
LOAD_LASTED_S = 300.0
LEAST_SCALE, MOST_SCALE = 0.1, 10.0  # of an estimated parameter, relative to the cell file's


class Noise(Section):
    """Standard deviations. Those of a drift are what it reaches in an hour."""

    voltage_v: float = Field(default=0.01, ge=0, le=10)
    polarisation_v: float = Field(default=0.005, ge=0, le=10)  # of each lag, once settled
    soc_drift: float = Field(default=0.002, ge=0, le=10)
    parameter_drift: float = Field(default=0.05, ge=0, le=10)  # relative
    parameter_start: float = Field(default=0.1, ge=0, le=10)  # relative

    def constants(self) -> dict[str, float]:
        return {
            "voltage_variance": self.voltage_v**2,
            "polarisation_variance": self.polarisation_v**2,
            "soc_variance_per_s": self.soc_drift**2 / 3600,
            "parameter_variance_per_s": self.parameter_drift**2 / 3600,
            "parameter_variance": self.parameter_start**2,
        }


@compiled
def start_soc(p: Constants, u: Step, x: View, cov: View, drop_v: float) -> None:
    """Take the guess, or else the SOC whose OCV is `drop_v` below the reading."""
    if np.isnan(x[0]):
        x[0] = invert(p.ocv, place(p.ocv_temperature_c, u.temperature_c), u.voltage_v - drop_v)
    cov[0, 0] = GUESS_STD**2


@compiled
def soc_variance(p: Constants, u: Step) -> float:
    """What a step adds. A day is enough for any drift to mean that nothing is known."""
    per_ah = 1 / u.capacity_ah
    counting = (u.capacity_std_ah * per_ah) ** 2 * LASTING_SOC * abs(u.charge_ah) * per_ah
    return p.soc_variance_per_s * min(u.dt_s, 86400.0) + counting


@compiled
def parameter_variance(p: Constants, u: Step) -> float:
    """What a step adds to a parameter. It stops at rest, where nothing can be learnt."""
    moving = min(abs(u.mean_current_a) * 10 / u.capacity_ah, 1.0)
    return min(p.parameter_variance_per_s * u.dt_s * moving, p.parameter_variance)


@compiled
def clamp_soc(x: View) -> None:
    if not np.isnan(x[0]):
        x[0] = clamp(x[0], -SOC_MARGIN, 1 + SOC_MARGIN)


@compiled
def scale(value: float) -> float:
    return clamp(value, LEAST_SCALE, MOST_SCALE)


@compiled
def lag(value: float, decay: float, target: float) -> float:
    return target + decay * (value - target)


@compiled
def unknown_v(u: Step, settled_ohm: float, rate_hz: float) -> float:
    """How far a lag may be from 0 at a start under load, which may have lasted some minutes."""
    return 0.5 * settled_ohm * u.current_a * min(LOAD_LASTED_S * rate_hz, 1.0)
