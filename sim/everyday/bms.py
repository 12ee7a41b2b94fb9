"""What a cheap BMS makes of the truth, and what its own balancer does."""

import math
from typing import Any

import numpy as np

from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.splitmix import splitmix
from cellgraph.sim.everyday.habits import HABITS
from cellgraph.sim.everyday.settings import Bms, Everyday

BALANCE_ABOVE_LOWEST_V = 0.015
CHANGING = ("time_s", "polls", "polled_s", "due_s", "idle_s")
FIXED = (*Bms.model_fields, "sample_period_s", "awake_s")
BMS = np.dtype([*((name, float) for name in CHANGING + FIXED), ("seed", np.uint64)])
# A sample's random numbers; those of the cells' voltages follow.
_INTERVAL, _GLITCH, _VICTIM, _ZERO, _CURRENT, _TEMPERATURE, _VOLTAGES = range(7)


def build_bms(s: Everyday) -> Any:
    bms = np.zeros(1, BMS)
    values = {"sample_period_s": s.sample_period_s, "awake_s": HABITS[s.habit].awake_s}
    for name, value in (s.bms.model_dump() | values).items():
        bms[name] = value
    bms["seed"] = np.random.SeedSequence(s.seed).generate_state(1, np.uint64)
    return bms


@compiled
def _uniform(bms: Any, which: int) -> float:
    """Made from the sample's number, so that a run needs no generator's state to go on."""
    bits = splitmix(bms.seed, (np.uint64(bms.polls) << np.uint64(24)) + np.uint64(which))
    return ((bits >> np.uint64(12)) + 0.5) / 2.0**52


@compiled
def _noise(bms: Any, which: int) -> float:
    """Logistic, with a standard deviation of 1: like a normal one, with longer tails."""
    share = _uniform(bms, which)
    return math.log(share / (1 - share)) * (math.sqrt(3) / math.pi)


@compiled
def _rounded(value: float, step: float) -> float:
    return np.rint(value / step) / (1 / step) + 0.0 if step > 0 else value


@compiled
def schedule(bms: Any) -> None:
    """One sample is done: set the time of the next."""
    interval_s = bms.sample_period_s * (1 + bms.jitter * (2 * _uniform(bms, _INTERVAL) - 1))
    bms.polled_s, bms.due_s = bms.time_s, _rounded(bms.time_s + interval_s, 0.001)
    bms.polls += 1


@compiled
def measure(bms: Any, cells: Any, true_a: float, voltage_v: Any) -> tuple[float, float]:
    """Fill in the cells' voltages, and give the current and the temperature."""
    count = len(cells)
    current_a = true_a * bms.current_gain + bms.current_offset_a
    current_a += bms.current_noise_a * _noise(bms, _CURRENT)
    hidden = abs(current_a) < bms.dead_band_a or _uniform(bms, _ZERO) < bms.false_zeros
    current_a = 0.0 if hidden else _rounded(current_a, bms.current_step_a)
    temperature_c = cells[count // 2].temperature_c + 0.05 * _noise(bms, _TEMPERATURE)
    temperature_c = _rounded(temperature_c, bms.temperature_step_c)
    for i in range(count):
        # Neighbours share a sense wire, so they read higher when this cell reads lower.
        wires_a = 2 * (cells[i].commanded_a + cells[i].balancer_a)
        for j in (i - 1, i + 1):
            if 0 <= j < count:
                wires_a -= cells[j].commanded_a + cells[j].balancer_a
        seen_v = cells[i].voltage_v + cells[i].reading_offset_v - wires_a * bms.sense_wire_ohm
        seen_v += bms.voltage_noise_v * _noise(bms, _VOLTAGES + i)
        voltage_v[i] = _rounded(seen_v, bms.voltage_step_v)

    glitch = _uniform(bms, _GLITCH)
    if glitch < bms.dropouts + bms.sentinels:
        missing, victim = glitch < bms.dropouts, 4 * _uniform(bms, _VICTIM)
        if victim < 1:
            current_a = math.nan if missing else 65535.0
        elif victim < 2:
            temperature_c = math.nan if missing else -273.1
        else:
            marker_v = 0.0 if victim < 3 else 65.535
            voltage_v[int(victim % 1 * count)] = math.nan if missing else marker_v
    return current_a, temperature_c if bms.thermometer else math.nan


@compiled
def balance(bms: Any, cells: Any, above_v: float) -> None:
    """A passive one bleeds every high cell; an active one feeds the lowest from the highest."""
    lowest = highest = 0
    for i in range(len(cells)):
        lowest = i if cells[i].voltage_v < cells[lowest].voltage_v else lowest
        highest = i if cells[i].voltage_v > cells[highest].voltage_v else highest
    level_v = max(above_v, cells[lowest].voltage_v + BALANCE_ABOVE_LOWEST_V)
    for i in range(len(cells)):
        chosen = cells[i].voltage_v > level_v and (i == highest or not bms.balancer_returns)
        cells[i].balancer_a = bms.balancer_a * chosen
    cells[lowest].balancer_a -= bms.balancer_returns * cells[highest].balancer_a
