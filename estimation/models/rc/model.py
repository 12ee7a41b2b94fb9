"""The default model's f and h: an equivalent circuit, and states for what it gets wrong.

The circuit's branch currents and hysteresis follow from the current alone, so they are kept in
memory and the filter spends its states on what is uncertain. See docs/contributor/theory.md.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.common.samples import Array
from cellgraph.estimation import circuit, tuning
from cellgraph.estimation.models import base
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import corrections, grid_filter, noise, slots
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc.information import add_information
from cellgraph.estimation.models.rc.lookup import counted, deviation, row_of, surface, table
from cellgraph.estimation.models.rc.parameters import BRANCHES, RcParameters
from cellgraph.estimation.models.rc.slots import OCV, OFFSET, POLARISATION, RATIO, SCALE, SOC
from cellgraph.estimation.models.tables import blend, clamp, curve
from cellgraph.estimation.native.jit import compiled


@compiled
def _circuit(p: Constants, u: Step, x: View, m: View, k: View) -> noise.Sizes:
    """Fill in the circuit's coefficients."""
    per_ah = 1 / (m[slots.START_AH] if m[slots.START_AH] > 0 else u.capacity_ah)  # 0 in a plant
    k[slots.MOVED] = u.charge_ah * per_ah * (p.efficiency if u.charge_ah > 0 else 1.0)
    k[slots.PER_AMP] = max(u.dt_s - u.uncounted_s, 0.0) * per_ah * (1 / 3600)
    moved = counted(k, x)
    row = k[slots.ROW] = row_of(u.temperature_c)
    soc = k[slots.PRIOR_SOC] = x[SOC] + moved

    dc_ohm = pulse_ohm = table(p, row, soc, grid.SERIES)
    drop_v = dc_ohm * u.current_a
    size_v, net_a = abs(drop_v), 0.0
    for j in range(BRANCHES):
        ohm = table(p, row, soc, grid.BRANCH + j)
        branch_a = circuit.lag(m[slots.BRANCH_A + j], u.mean_current_a, u.dt_s * p.branch_rate[j])
        k[slots.NEW_BRANCH_A + j] = branch_a
        drop_v, size_v = drop_v + ohm * branch_a, size_v + ohm * abs(branch_a)
        dc_ohm, pulse_ohm = dc_ohm + ohm, pulse_ohm + ohm * p.pulse_share[j]
        net_a += p.net_share[j] * branch_a
    k[slots.DROP_V], k[slots.DC_OHM] = drop_v * u.resistance_scale, dc_ohm * u.resistance_scale
    k[slots.PULSE_OHM], k[slots.NET] = pulse_ohm, abs(net_a) * k[slots.PER_AMP]
    wide, narrow = circuit.hysteresis(m[slots.WIDE], m[slots.NARROW], p.hysteresis_rate * moved)
    k[slots.NEW_WIDE], k[slots.NEW_NARROW] = wide, narrow
    side = circuit.side(wide, narrow, p.narrow_share)
    gap_v = table(p, row, soc, grid.HYSTERESIS)
    lagging = k[slots.SURFACE] = surface(p, m, k, slots.NEW_BRANCH_A, soc)
    k[slots.OCV_V] = curve(p.ocv, row, soc + lagging)
    channel_v = m[slots.READING_V] + m[slots.WIRING_OHM] * u.current_a
    k[slots.OWN_V] = side * gap_v + channel_v + deviation(m, soc + lagging)
    k[slots.NEW_LOAD_V] = circuit.lag(m[slots.LOAD_V], size_v, u.dt_s * (1 / tuning.LOAD_S))
    errors = table(p, row, soc, grid.OCV_ERROR), table(p, row, soc, grid.LOAD_ERROR)
    return noise.Sizes(size_v, (1 + side) * gap_v, *errors)


class Rc(base.Model):
    Parameters = RcParameters
    parameters: RcParameters

    states, memory, evidence = slots.STATES, slots.MEMORY, slots.EVIDENCE
    coefficients = slots.COEFFICIENTS
    renamed = slots.RENAMED
    nonlinear_states = 1
    linear_transition = True

    @cached_property
    def _grid(self) -> Array:
        return self.parameters.grid()

    @cached_property
    def _time_constants_s(self) -> Array:
        """Spare branches have no resistance."""
        used = [branch.time_constant_s for branch in self.parameters.branches]
        return np.array(used + [tuning.LOAD_S] * (BRANCHES - len(used)))

    def constants(self) -> dict[str, ArrayLike]:
        own, ocv, time_constants_s = self.parameters, self.cell.ocv, self._time_constants_s
        numbers = ("efficiency", "fast_error", "noise_v", "resistance_error", "narrow_share")
        lagging = grid.nearest_branch(time_constants_s, tuning.DIFFUSION_S)
        return {
            "grid": self._grid,
            "ocv": blend(ocv.temperature_c, grid.GRID_C[:, None], list(ocv.grid)),
            "taper": self.cell.chemistry.taper,
            "capacity_ah": self.cell.capacity_ah,
            "branch_rate": 1 / time_constants_s,
            "pulse_share": -np.expm1(-base.RESISTANCE_HORIZON_S / time_constants_s),
            "net_share": np.eye(BRANCHES)[grid.nearest_branch(time_constants_s, tuning.LOAD_S)],
            "lag_per_amp": own.diffusion / self.cell.capacity_ah * np.eye(BRANCHES)[lagging],
            "from_tests": not own.learnt,  # so allow for what tests cannot show and use would
            "hysteresis_rate": 2 / own.hysteresis_soc,
            **{name: getattr(own, name) for name in numbers},
        }

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        ohm = grid.interpolate(self._grid[:, :, grid.SERIES :], soc, temperature_c)
        settled = -np.expm1(-np.asarray(horizon_s)[..., None] / self._time_constants_s)
        return np.asarray(ohm[..., 0] + (ohm[..., 1:] * settled).sum(axis=-1))

    def rest_state(self) -> Array:
        return np.eye(slots.N)[SCALE] + np.eye(slots.N)[RATIO]

    start, gap = staticmethod(grid_filter.start), staticmethod(grid_filter.gap)

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        sizes = _circuit(p, u, x, m, k)
        noise.error_stds(p, u, m, k, sizes)
        noise.process_noise(p, u, x, m, k, q)
        noise.measurement_noise(p, u, x, k, sizes, r)

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[SOC] = x[SOC] + counted(k, x)
        out[OCV] = k[slots.OCV_KEPT] * x[OCV]
        out[POLARISATION] = k[slots.POLARISATION_KEPT] * x[POLARISATION]
        out[SCALE], out[RATIO], out[OFFSET] = x[SCALE], x[RATIO], x[OFFSET]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        ocv_v = k[slots.OCV_V]  # all sigma points but two have the predicted SOC
        if x[SOC] != k[slots.PRIOR_SOC] and k[slots.ON_GRID] == slots.KALMAN:
            ocv_v = curve(p.ocv, k[slots.ROW], x[SOC] + k[slots.SURFACE])
        error_v = k[slots.OCV_STD_V] * x[OCV] + x[POLARISATION] - k[slots.DC_OHM] * x[OFFSET]
        out[0] = ocv_v + x[SCALE] * k[slots.DROP_V] + k[slots.OWN_V] + error_v

    @staticmethod
    @compiled
    def advance(p: Constants, u: Step, k: View, m: View) -> None:
        for j in range(slots.CIRCUIT):
            m[slots.WIDE + j] = k[slots.NEW_WIDE + j]

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        corrected = error[1] > 0
        if corrected:
            corrections.zero_current_update(u, x, cov, m)
            corrections.end_point_reset(p, u, k, x, cov, m)
            if p.from_tests:
                corrections.covariance_floor(p, k, x, cov, m)
        corrections.follow_pack_offset(x, cov, m)
        grid_filter.step(p, u, k, x, cov, m, corrected)
        if cov[SOC, SOC] > base.UNKNOWN_STD**2:
            corrections.revise(x, cov, SOC, x[SOC], base.UNKNOWN_STD**2)
        x[SOC] = clamp(x[SOC], -base.SOC_MARGIN, 1 + base.SOC_MARGIN)
        x[OCV] = clamp(x[OCV], -tuning.MOST_OCV_ERROR, tuning.MOST_OCV_ERROR)
        x[SCALE] = clamp(x[SCALE], *tuning.SCALE_RANGE)
        x[RATIO] = clamp(x[RATIO], *tuning.RATIO_RANGE)
        if m[slots.START_AH] > 0:
            add_information(p, u, k, x, cov, m)
        out[0] = k[slots.PULSE_OHM] * x[SCALE] + m[slots.WIRING_OHM]
