"""The default model's f and h: an equivalent circuit, and states for what it gets wrong.

    V = OCV(soc + surface, T) + M h + scale (R0 I + Σ Rj ij) + sense + error

The branch currents ij and the hysteresis h follow from the current alone, so they are kept in
memory and the filter spends its states on what is uncertain. docs/theory.md has the whole.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.common.samples import Array
from cellgraph.estimation import tuning
from cellgraph.estimation.models import base
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import corrections, grid_filter, noise
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc import slots as at
from cellgraph.estimation.models.rc.covariance import revise
from cellgraph.estimation.models.rc.information import add_information
from cellgraph.estimation.models.rc.lookup import decay, row_of, surface, table
from cellgraph.estimation.models.rc.parameters import BRANCHES, RcParameters
from cellgraph.estimation.models.rc.slots import OCV, OFFSET, POLARISATION, RATIO, SCALE, SOC
from cellgraph.estimation.models.tables import blend, clamp, curve
from cellgraph.estimation.native.jit import compiled


@compiled
def _circuit(p: Constants, u: Step, x: View, m: View, k: View) -> float:
    """Fill in the circuit's coefficients. Gives the size of the overpotential."""
    per_ah = 1 / (m[at.START_AH] if m[at.START_AH] > 0 else u.capacity_ah)  # 0 in a plant
    k[at.MOVED] = u.charge_ah * per_ah * (p.efficiency if u.charge_ah > 0 else 1.0)
    k[at.PER_AMP] = max(u.dt_s - u.uncounted_s, 0.0) * per_ah * (1 / 3600)
    moved = k[at.MOVED] * x[RATIO] - k[at.PER_AMP] * x[OFFSET]
    row = k[at.ROW] = row_of(u.temperature_c)
    soc = k[at.PRIOR_SOC] = x[SOC] + moved

    dc_ohm = pulse_ohm = table(p, row, soc, grid.SERIES)
    drop_v = dc_ohm * u.current_a
    size_v, net_a = abs(drop_v), 0.0
    for j in range(BRANCHES):
        ohm = table(p, row, soc, grid.BRANCH + j)
        left_a = (m[at.BRANCH_A + j] - u.mean_current_a) * decay(u.dt_s * p.branch_rate[j])
        branch_a = k[at.NEW_BRANCH_A + j] = u.mean_current_a + left_a
        drop_v, size_v = drop_v + ohm * branch_a, size_v + ohm * abs(branch_a)
        dc_ohm, pulse_ohm = dc_ohm + ohm, pulse_ohm + ohm * p.pulse_share[j]
        net_a += p.net_share[j] * branch_a
    k[at.DROP_V], k[at.DC_OHM] = drop_v * u.resistance_scale, dc_ohm * u.resistance_scale
    k[at.PULSE_OHM], k[at.NET] = pulse_ohm, abs(net_a) * k[at.PER_AMP]
    swing = p.hysteresis_rate * moved
    wide = k[at.NEW_WIDE] = clamp(m[at.WIDE] + swing, -1.0, 1.0)
    narrow = k[at.NEW_NARROW] = clamp(m[at.NARROW] + swing / tuning.NARROW_HYSTERESIS, -1.0, 1.0)
    side = wide + p.narrow_share * (narrow - wide)
    k[at.HYSTERESIS_V] = side * table(p, row, soc, grid.HYSTERESIS)
    k[at.SURFACE] = surface(p, m, k, at.NEW_BRANCH_A, soc)
    k[at.SENSE_V] = m[at.READING_V] + m[at.WIRING_OHM] * u.current_a
    k[at.NEW_LOAD_V] = size_v + (m[at.LOAD_V] - size_v) * decay(u.dt_s * (1 / tuning.LOAD_S))
    return size_v


class Rc(base.Model):
    Parameters = RcParameters
    parameters: RcParameters

    states, memory, evidence, coefficients = at.STATES, at.MEMORY, at.EVIDENCE, at.COEFFICIENTS
    renamed = at.RENAMED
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
        return np.eye(at.N)[SCALE] + np.eye(at.N)[RATIO]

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
        out[SOC] = x[SOC] + k[at.MOVED] * x[RATIO] - k[at.PER_AMP] * x[OFFSET]
        out[OCV] = k[at.OCV_KEPT] * x[OCV]
        out[POLARISATION] = k[at.POLARISATION_KEPT] * x[POLARISATION]
        out[SCALE], out[RATIO], out[OFFSET] = x[SCALE], x[RATIO], x[OFFSET]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        soc = k[at.PRIOR_SOC] if k[at.ON_GRID] else x[SOC]
        rest_v = curve(p.ocv, k[at.ROW], soc + k[at.SURFACE]) + k[at.HYSTERESIS_V]
        error_v = k[at.OCV_STD_V] * x[OCV] + x[POLARISATION] - k[at.DC_OHM] * x[OFFSET]
        out[0] = rest_v + x[SCALE] * k[at.DROP_V] + k[at.SENSE_V] + error_v

    @staticmethod
    @compiled
    def advance(p: Constants, u: Step, k: View, m: View) -> None:
        m[at.WIDE], m[at.NARROW], m[at.LOAD_V] = k[at.NEW_WIDE], k[at.NEW_NARROW], k[at.NEW_LOAD_V]
        for j in range(BRANCHES):
            m[at.BRANCH_A + j] = k[at.NEW_BRANCH_A + j]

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
        if m[at.START_AH] > 0:
            add_information(p, u, k, x, cov, m)
        out[0] = k[at.PULSE_OHM] * x[SCALE] + m[at.WIRING_OHM]
