"""The load on the pack: a sequence of steps, each of which asks for a current until it ends."""

import math
from dataclasses import dataclass

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.sim import profiles
from cellgraph.sim.scenario import LoadStep

REST_S = 600.0
DRIVE_UNTIL_SOC = 0.1
CHARGE_C_RATE = 0.5
PATIENCE_S = 60.0  # a step ends once it has been denied its current for this long
_ROUNDING_S = 1e-7


@dataclass(frozen=True)
class Step:
    profile: profiles.Profile | None = None
    current_a: float = 0.0
    duration_s: float = math.inf
    until_soc: float | None = None
    direction: float = 0.0  # 1 charges, -1 discharges; 0 runs to its end whatever happens
    ceiling_v: float = math.inf  # the charger holds the highest cell at this
    least_a: float = 0.0  # less than this counts as denied


def build_step(step: LoadStep, cell: Cell, read: profiles.Reader | None) -> Step:
    duration_s, until_soc = step.duration_s or math.inf, step.until_soc
    least_a = step.end_c_rate * cell.capacity_ah
    if step.kind == "rest":
        return Step(duration_s=step.duration_s or REST_S)
    if step.kind in ("current", "cccv"):
        current_a = step.current_a or (step.c_rate or CHARGE_C_RATE) * cell.capacity_ah
        direction, ceiling_v = math.copysign(1, current_a), math.inf
        if step.kind == "cccv":
            ceiling_v = step.voltage_v or min(float(cell.ocv_v(1.0)), cell.limits.max_voltage_v)
        elif until_soc is None:
            until_soc = max(direction, 0.0)
        least_a = min(least_a, abs(current_a) / 2)
        return Step(None, current_a, duration_s, until_soc, direction, ceiling_v, least_a)

    if step.path is None:
        holds, time_s, values = "speed", *profiles.urban_schedule()
    elif read is None:
        raise TypeError("a load file needs a reader: cellgraph.storage.logs.profile.read_profile")
    else:
        holds, time_s, values = read(step.path)
        time_s, values = profiles.usable_rows(step.path, holds, time_s, values)
    if holds == "speed":
        amps_per_watt = step.scale * cell.capacity_ah / (1000 * step.vehicle_kwh)
        profile = profiles.drive(time_s, values, amps_per_watt)
        if until_soc is None:
            until_soc = DRIVE_UNTIL_SOC if profile.direction < 0 else 1.0
    else:
        profile = profiles.held(time_s, values * step.scale)
    passes = step.passes or (1 if until_soc is None and not step.duration_s else math.inf)
    direction = 0.0 if until_soc is None else profile.direction
    duration_s = min(duration_s, passes * profile.length_s)
    return Step(profile, 0.0, duration_s, until_soc, direction, least_a=least_a)


@dataclass
class Progress:
    step: int = 0
    rounds: int = 0  # times that the whole sequence has ended
    elapsed_s: float = 0.0
    denied_s: float = 0.0


class Load:
    """Plays the steps in turn, again and again."""

    def __init__(self, steps: list[LoadStep], cell: Cell, read: profiles.Reader | None) -> None:
        self._steps = [build_step(step, cell, read) for step in steps]
        self.progress = Progress()

    def demand(self, dt_s: float, soc: Array) -> tuple[float, float]:
        """The current wanted for the next `dt_s`, and the highest cell voltage allowed."""
        step = self._steps[self.progress.step]
        if self._reached(step, soc):
            return 0.0, math.inf
        if step.profile:
            return step.profile.mean_a(self.progress.elapsed_s, dt_s), math.inf
        return step.current_a, step.ceiling_v

    def advance(self, dt_s: float, wanted_a: float, got_a: float, soc: Array) -> None:
        at, step = self.progress, self._steps[self.progress.step]
        at.elapsed_s += dt_s
        if got_a * step.direction >= step.least_a:
            at.denied_s = 0.0
        elif wanted_a * step.direction > step.least_a:
            at.denied_s += dt_s
        # Two samples at least: a long first one may only have waited for the first command.
        given_up = at.denied_s >= max(PATIENCE_S, 2 * dt_s)
        if given_up or at.elapsed_s > step.duration_s - _ROUNDING_S or self._reached(step, soc):
            wrapped, index = divmod(at.step + 1, len(self._steps))
            self.progress = Progress(index, at.rounds + wrapped)

    @staticmethod
    def _reached(step: Step, soc: Array) -> bool:
        if step.until_soc is None or not step.direction:
            return False
        leading = soc.argmax() if step.direction > 0 else soc.argmin()
        return bool(step.direction * (soc[leading] - step.until_soc) >= 0)
