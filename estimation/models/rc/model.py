"""The default model's f and h: an equivalent circuit, and states for what it gets wrong.

The circuit's branch currents and hysteresis follow from the current alone, so they are kept in
memory and the filter spends its states on what is uncertain. docs/theory.md has the whole.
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
from cellgraph.estimation.models.rc.covariance import revise
from cellgraph.estimation.models.rc.information import add_information
from cellgraph.estimation.models.rc.lookup import deviation, row_of, surface, table
from cellgraph.estimation.models.rc.parameters import BRANCHES, RcParameters
from cellgraph.estimation.models.rc.slots import OCV, OFFSET, POLARISATION, RATIO, SCALE, SOC
from cellgraph.estimation.models.tables import blend, clamp, curve
from cellgraph.estimation.native.jit import compiled


@compiled
def _circuit(p: Constants, u: Step, x: View, m: View, k: View) -> float:
    """Fill in the circuit's coefficients. Gives the size of the overpotential."""
    per_ah = 1 / (m[slots.START_AH] if m[slots.START_AH] > 0 else u.capacity_ah)  # 0 in a plant
    k[slots.MOVED] = u.charge_ah * per_ah * (p.efficiency if u.charge_ah > 0 else 1.0)
    k[slots.PER_AMP] = max(u.dt_s - u.uncounted_s, 0.0) * per_ah * (1 / 3600)
    moved = k[slots.MOVED] * x[RATIO] - k[slots.PER_AMP] * x[OFFSET]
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
    k[slots.HYSTERESIS_V] = side * table(p, row, soc, grid.HYSTERESIS)
    k[slots.SURFACE] = surface(p, m, k, slots.NEW_BRANCH_A, soc)
    k[slots.OWN_V] = m[slots.READING_V] + m[slots.WIRING_OHM] * u.current_a
    k[slots.OWN_V] += deviation(m, soc + k[slots.SURFACE])
    k[slots.NEW_LOAD_V] = circuit.lag(m[slots.LOAD_V], size_v, u.dt_s / tuning.LOAD_S)
    return size_v


class Rc(base.Model):
    Parameters = RcParameters
    parameters: RcParameters

    states, memory, evidence, coefficients = (
        slots.STATES,
        slots.MEMORY,
        slots.EVIDENCE,
        slots.COEFFICIENTS,
    )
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
            # These allow for what tests cannot show. The third time scale sees it in use.
            "charge_side": 0.0 if own.learnt else tuning.CHARGE_SIDE,
            "lost_walk": 0.0 if own.learnt else tuning.LOST_WALK,
            "best_spot": 0.0 if own.learnt else tuning.BEST_SPOT,
            "aged_v": 0.0 if own.learnt else tuning.AGED_V,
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
        size_v = _circuit(p, u, x, m, k)
        noise.error_sizes(p, u, m, k)
        noise.process_noise(p, u, x, m, k, q)
        noise.measurement_noise(p, u, x, k, size_v, r)

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[SOC] = x[SOC] + k[slots.MOVED] * x[RATIO] - k[slots.PER_AMP] * x[OFFSET]
        out[OCV] = k[slots.OCV_KEPT] * x[OCV]
        out[POLARISATION] = k[slots.POLARISATION_KEPT] * x[POLARISATION]
        out[SCALE], out[RATIO], out[OFFSET] = x[SCALE], x[RATIO], x[OFFSET]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        soc = k[slots.PRIOR_SOC] if k[slots.ON_GRID] else x[SOC]
        rest_v = curve(p.ocv, k[slots.ROW], soc + k[slots.SURFACE]) + k[slots.HYSTERESIS_V]
        error_v = k[slots.OCV_STD_V] * x[OCV] + x[POLARISATION] - k[slots.DC_OHM] * x[OFFSET]
        out[0] = rest_v + x[SCALE] * k[slots.DROP_V] + k[slots.OWN_V] + error_v

    @staticmethod
    @compiled
    def advance(p: Constants, u: Step, k: View, m: View) -> None:
        m[slots.WIDE], m[slots.NARROW], m[slots.LOAD_V] = (
            k[slots.NEW_WIDE],
            k[slots.NEW_NARROW],
            k[slots.NEW_LOAD_V],
        )
        for j in range(BRANCHES):
            m[slots.BRANCH_A + j] = k[slots.NEW_BRANCH_A + j]

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        corrected = error[1] > 0
        if corrected:
            corrections.zero_current_update(u, x, cov, m)
            corrections.end_point_reset(p, u, k, x, cov, m)
            corrections.covariance_floor(p, k, x, cov, m)
        corrections.follow_pack_offset(x, cov, m)
        grid_filter.step(p, u, k, x, cov, m, corrected)
        if cov[SOC, SOC] > base.UNKNOWN_STD**2:
            revise(x, cov, SOC, x[SOC], base.UNKNOWN_STD**2)
        x[SOC] = clamp(x[SOC], -base.SOC_MARGIN, 1 + base.SOC_MARGIN)
        x[OCV] = clamp(x[OCV], -8.0, 8.0)
        x[SCALE] = clamp(x[SCALE], 0.1, 20.0)
        x[RATIO] = clamp(x[RATIO], 0.3, 3.0)
        if m[slots.START_AH] > 0:
            add_information(p, u, k, x, cov, m)
        out[0] = k[slots.PULSE_OHM] * x[SCALE] + m[slots.WIRING_OHM]
