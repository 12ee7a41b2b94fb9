"""Cells from PyBaMM's electrochemical model, which shares nothing with cellgraph's circuits."""

import os
from dataclasses import dataclass

import numpy as np

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.estimation.fitting.records import records_of

os.environ["PYBAMM_DISABLE_TELEMETRY"] = "true"
import pybamm

NMC, LFP = "Chen2020", "Prada2013"
SLOW_RATE = 1 / 25
Profile = tuple[Array, Array]  # times and currents, joined by straight lines


@dataclass(frozen=True)
class Electrochemical:
    parameter_set: str
    size: float = 1.0  # electrode area
    contact_ohm: float = 0.005

    @property
    def nominal_ah(self) -> float:
        return pybamm.ParameterValues(self.parameter_set)["Nominal cell capacity [A.h]"]

    def run(self, soc: float, profile: Profile, period_s: float) -> tuple[Array, Array, Array]:
        """Time, current and voltage, until the profile ends or the cell reaches a cut-off."""
        values = pybamm.ParameterValues(self.parameter_set)
        values["Electrode width [m]"] *= self.size
        values["Contact resistance [Ohm]"] = self.contact_ohm
        values.set_initial_state(soc)
        values["Upper voltage cut-off [V]"] += 0.002  # so that a run can start at a cut-off
        values["Lower voltage cut-off [V]"] -= 0.002
        values["Current function [A]"] = pybamm.Interpolant(profile[0], -profile[1], pybamm.t)
        model = pybamm.lithium_ion.SPMe({"contact resistance": "true"})
        solver = pybamm.IDAKLUSolver(output_variables=["Voltage [V]"])
        time_s = np.arange(0, profile[0][-1], period_s)
        solution = pybamm.Simulation(model, parameter_values=values, solver=solver).solve(
            t_eval=profile[0], t_interp=time_s
        )
        time_s = time_s[time_s <= solution.t[-1]]
        voltage_v = np.interp(time_s, solution.t, solution["Voltage [V]"].entries)
        return time_s, np.interp(time_s, *profile), voltage_v

    def slow_test(self, sign: int) -> tuple[Array, Array, Array]:
        current_a = sign * SLOW_RATE * self.nominal_ah
        profile = np.array([0, 600, 601, 2 * 3600 / SLOW_RATE]), np.array([0, 0, 1, 1]) * current_a
        return self.run(float(sign < 0), profile, 20.0)

    def capacity_ah(self) -> float:
        time_s, current_a, _ = self.slow_test(-1)
        return float(-current_a[1:] @ np.diff(time_s) / 3600)

    def fitted(self) -> Cell:
        """As a user would make it: a slow test, a drive from full and a pulsed charge."""
        random, nominal_ah = np.random.default_rng(0), self.nominal_ah
        drives = [
            self.run(soc, profile([(0, 300), *drive(random, nominal_ah, rate, 1.2)]), 2.0)
            for soc, rate in ((1.0, -0.5), (0.05, 0.4))
        ]
        slow, dynamic = (
            [r for t, i, v in logs for r in records_of("test", measure(t, i, v[:, None], random))]
            for logs in ([self.slow_test(-1), self.slow_test(1)], drives)
        )
        return fit_cell(self.parameter_set, slow, dynamic, ["rc"]).cell


def drive(
    random: np.random.Generator, capacity_ah: float, rate: float, swing: float
) -> list[tuple[float, float]]:
    """Steps of (current, duration) around a mean C-rate, which move `swing` of the capacity."""
    steps, moved = [], 0.0
    while moved < swing:
        resting = random.random() < 0.03
        level = 0.0 if resting else rate * random.uniform(-0.3 if moved > 0.1 else 0.2, 2.2)
        duration_s = 300 if resting else 2 * random.integers(5, 40)
        steps.append((level * capacity_ah, duration_s))
        moved += np.sign(rate) * level * duration_s / 3600
    return steps


def profile(steps: list[tuple[float, float]]) -> Profile:
    current_a, duration_s = np.transpose(steps)
    ends_s = np.cumsum(duration_s)
    time_s = np.column_stack([ends_s - duration_s + 0.1, ends_s]).ravel()
    time_s[0] = 0
    return time_s, np.repeat(current_a, 2)


def measure(
    time_s: Array,
    current_a: Array,
    voltage_v: Array,
    random: np.random.Generator,
    offset_a: float = 0.0,
) -> Samples:
    """Through sensors with 1 mV and 2 mA of noise, at 25 °C."""
    current_a = current_a + offset_a + random.normal(0, 0.002, len(time_s))
    voltage_v = voltage_v + random.normal(0, 0.001, voltage_v.shape)
    totals = ChargeCounter().count(time_s, current_a)
    return Samples(
        time_s,
        current_a,
        *totals,
        voltage_v,
        np.full_like(voltage_v, 25.0),
        np.zeros_like(voltage_v),
    )
