"""The default model: an equivalent circuit, and states for what the circuit gets wrong.

    V = OCV(soc, T) + M h + scale (R0 I + Σ Rj ij) + ocv_error_v × ocv_error + polarisation_v

The branch currents ij and the hysteresis h follow from the current alone, so they are kept in
memory and the filter spends its states on what is uncertain. The cell file says how large each
error is; the constants here say how long errors last, and are the same for every cell.
"""

from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.common.samples import Array
from cellgraph.estimation.models import base
from cellgraph.estimation.models.base import Constants, Step, View
from cellgraph.estimation.models.rc import corrections, grid_filter
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc import slots as at
from cellgraph.estimation.models.rc.parameters import BRANCHES, RcParameters
from cellgraph.estimation.models.rc.slots import (
    GAIN,
    OCV,
    OFFSET,
    POLARISATION,
    SCALE,
    SOC,
    decay,
    look,
)
from cellgraph.estimation.models.tables import blend, clamp, curve
from cellgraph.estimation.native.jit import compiled

OCV_SPAN = 0.25  # the OCV error lasts while this much SOC is moved, or for a day
POLARISATION_S, FAST_S = 250.0, 17.0  # how long the other errors last
LOAD_S = 60.0  # over which the recent load and the net current are taken
# Random walks, as the deviation reached per capacity moved and per day.
SOC_WALK = 0.003, 0.002
SCALE_WALK = 0.07, 0.01
GAIN_WALK = 0.007, 0.001
OFFSET_WALK = 0.001  # in C, per day
LOST_WALK = 0.05  # of the SOC per day, while the OCV error is implausible, as with a leak
SEARCH_WALK_V = 0.003  # per minute, of the level that a search follows
CHARGE_SIDE = 0.3  # of the hysteresis, added to the OCV error: tests mostly discharge
AGED_V, AGED_AFTER = 0.15, 40.0  # OCV error per share of capacity lost; capacities moved
OUTLIER = 3.0  # deviations, beyond which a voltage counts less


@compiled
def _circuit(p: Constants, u: Step, x: View, m: View, k: View) -> float:
    """Fill in the circuit's coefficients. Gives the size of the overpotential."""
    per_ah = 1 / (m[at.START_AH] if m[at.START_AH] > 0 else u.capacity_ah)  # 0 in a plant
    k[at.MOVED] = u.charge_ah * per_ah * (p.efficiency if u.charge_ah > 0 else 1.0)
    k[at.PER_AMP] = max(u.dt_s - u.uncounted_s, 0.0) * per_ah * (1 / 3600)
    moved = k[at.MOVED] * x[GAIN] - k[at.PER_AMP] * x[OFFSET]
    row = k[at.ROW] = at.row_of(u.temperature_c)
    soc = k[at.PRIOR_SOC] = x[SOC] + moved

    dc_ohm = pulse_ohm = look(p, row, soc, grid.SERIES)
    drop_v = dc_ohm * u.current_a
    size_v, net_a = abs(drop_v), 0.0
    for j in range(BRANCHES):
        ohm = look(p, row, soc, grid.BRANCH + j)
        left_a = (m[at.BRANCH_A + j] - u.mean_current_a) * decay(u.dt_s * p.branch_rate[j])
        branch_a = k[at.NEW_BRANCH_A + j] = u.mean_current_a + left_a
        drop_v, size_v = drop_v + ohm * branch_a, size_v + ohm * abs(branch_a)
        dc_ohm, pulse_ohm = dc_ohm + ohm, pulse_ohm + ohm * p.pulse_share[j]
        net_a += p.net_share[j] * branch_a
    k[at.DROP_V], k[at.DC_OHM] = drop_v * u.resistance_scale, dc_ohm * u.resistance_scale
    k[at.PULSE_OHM], k[at.NET] = pulse_ohm, abs(net_a) * k[at.PER_AMP]
    k[at.NEW_HYSTERESIS] = clamp(m[at.H] + p.hysteresis_rate * moved, -1.0, 1.0)
    k[at.REST_V] = k[at.NEW_HYSTERESIS] * look(p, row, soc, grid.HYSTERESIS)
    k[at.NEW_LOAD_V] = size_v + (m[at.LOAD_V] - size_v) * decay(u.dt_s * (1 / LOAD_S))
    return size_v


@compiled
def _process_noise(u: Step, x: View, m: View, k: View, q: View) -> None:
    moved, days = abs(k[at.MOVED]), u.dt_s * (1 / at.DAY_S)
    k[at.OCV_KEPT] = decay(k[at.NET] * (1 / OCV_SPAN) + days)
    k[at.POLARISATION_KEPT] = decay(u.dt_s * (1 / POLARISATION_S))
    # Samples further apart than a second miss when in between the current changed.
    missed = (u.current_a - m[at.BRANCH_A]) * max(k[at.PER_AMP] - 1 / (3600 * u.capacity_ah), 0.0)
    per_day = SOC_WALK[1] ** 2 + LOST_WALK**2 * max(x[OCV] ** 2 - 6, 0.0)
    q[SOC] = k[at.SOC_DRIFT] = SOC_WALK[0] ** 2 * moved + per_day * days + missed**2 * (1 / 12)
    q[OCV] = 1 - k[at.OCV_KEPT] ** 2
    q[POLARISATION] = k[at.LOAD_STD_V] ** 2 * (1 - k[at.POLARISATION_KEPT] ** 2)
    q[SCALE] = SCALE_WALK[0] ** 2 * moved + SCALE_WALK[1] ** 2 * days
    q[GAIN] = k[at.AGEING] = GAIN_WALK[0] ** 2 * k[at.NET] + GAIN_WALK[1] ** 2 * days
    q[OFFSET] = (OFFSET_WALK * u.capacity_ah) ** 2 * days
    k[at.SEARCHING] = m[at.SEARCH_S]
    if m[at.SEARCH_S] > 0:
        k[at.POLARISATION_KEPT] = 1.0
        q[POLARISATION] += SEARCH_WALK_V**2 * min(u.dt_s / 60, 1e4)


class Rc(base.Model):
    Parameters = RcParameters
    parameters: RcParameters

    states, memory, evidence, coefficients = at.STATES, at.MEMORY, at.EVIDENCE, at.COEFFICIENTS
    curved_states, slow_states = 1, 2
    linear_transition = True

    @cached_property
    def _grid(self) -> Array:
        return self.parameters.grid()

    @cached_property
    def _time_constants_s(self) -> Array:
        """Spare branches have no resistance."""
        used = [branch.time_constant_s for branch in self.parameters.branches]
        return np.array(used + [LOAD_S] * (BRANCHES - len(used)))

    def constants(self) -> dict[str, ArrayLike]:
        own, ocv, time_constants_s = self.parameters, self.cell.ocv, self._time_constants_s
        numbers = ("efficiency", "fast_error", "noise_v", "resistance_error")
        return {
            "grid": self._grid,
            "ocv": blend(ocv.temperature_c, grid.GRID_C[:, None], list(ocv.grid)),
            "capacity_ah": self.cell.capacity_ah,
            "branch_rate": 1 / time_constants_s,
            "pulse_share": -np.expm1(-base.RESISTANCE_HORIZON_S / time_constants_s),
            "net_share": np.eye(BRANCHES)[np.abs(np.log(time_constants_s / LOAD_S)).argmin()],
            "hysteresis_rate": 2 / own.hysteresis_soc,
            **{name: getattr(own, name) for name in numbers},
        }

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        ohm = grid.interpolate(self._grid[:, :, grid.SERIES :], soc, temperature_c)
        settled = -np.expm1(-np.asarray(horizon_s)[..., None] / self._time_constants_s)
        return np.asarray(ohm[..., 0] + (ohm[..., 1:] * settled).sum(axis=-1))

    def rest_state(self) -> Array:
        return np.eye(at.N)[SCALE] + np.eye(at.N)[GAIN]

    start, gap = staticmethod(grid_filter.start), staticmethod(grid_filter.gap)

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        size_v = _circuit(p, u, x, m, k)
        row, soc = k[at.ROW], k[at.PRIOR_SOC]
        side_v = CHARGE_SIDE * (look(p, row, soc, grid.HYSTERESIS) + k[at.REST_V])
        used = min(m[at.THROUGHPUT] * (1 / AGED_AFTER), 1.0)
        aged_v = AGED_V * used * (1 - u.capacity_ah / p.capacity_ah)
        k[at.OCV_STD_V] = np.sqrt(look(p, row, soc, grid.OCV_ERROR) ** 2 + side_v**2 + aged_v**2)
        load_error = look(p, row, soc, grid.LOAD_ERROR)
        k[at.LOAD_STD_V] = load_error * k[at.NEW_LOAD_V]
        _process_noise(u, x, m, k, q)

        # More samples within the life of a fast error tell no more.
        repeats = 1 + FAST_S / (max(u.dt_s, 0.01) if u.dt_s > 0 else 1.0)
        r[0] = (p.noise_v**2 + ((p.fast_error + load_error) * size_v) ** 2) * repeats
        off_v = u.voltage_v - curve(p.ocv, row, soc) - k[at.REST_V] - x[SCALE] * k[at.DROP_V]
        surprise_v = off_v - k[at.OCV_STD_V] * x[OCV] - x[POLARISATION]
        if u.dt_s > 0 and not np.isnan(surprise_v):
            r[0] = max(r[0], surprise_v**2 * (1 / OUTLIER**2))
        load_v = x[SCALE] * max(size_v, k[at.NEW_LOAD_V])
        room_v = 0.01 + 4 * k[at.OCV_STD_V] + (1 + 2 * load_error) * load_v
        k[at.BEYOND_V] = off_v - clamp(off_v, -room_v, room_v)

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[SOC] = x[SOC] + k[at.MOVED] * x[GAIN] - k[at.PER_AMP] * x[OFFSET]
        out[OCV] = k[at.OCV_KEPT] * x[OCV]
        out[POLARISATION] = k[at.POLARISATION_KEPT] * x[POLARISATION]
        out[SCALE], out[GAIN], out[OFFSET] = x[SCALE], x[GAIN], x[OFFSET]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        rest_v = curve(p.ocv, k[at.ROW], k[at.PRIOR_SOC] if k[at.SEARCHING] else x[SOC])
        error_v = k[at.OCV_STD_V] * x[OCV] + x[POLARISATION] - k[at.DC_OHM] * x[OFFSET]
        out[0] = rest_v + k[at.REST_V] + x[SCALE] * k[at.DROP_V] + error_v

    @staticmethod
    @compiled
    def advance(p: Constants, u: Step, k: View, m: View) -> None:
        m[at.H], m[at.LOAD_V] = k[at.NEW_HYSTERESIS], k[at.NEW_LOAD_V]
        for j in range(BRANCHES):
            m[at.BRANCH_A + j] = k[at.NEW_BRANCH_A + j]

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        corrected = error[1] > 0
        if corrected:
            corrections.watch_for_zero(u, x, cov, m)
            corrections.heed_ends(p, u, k, x, cov, m)
            corrections.keep_doubt(p, k, x, cov, m)
        corrections.follow_pack_offset(x, cov, m)
        grid_filter.step(p, u, k, x, cov, m, corrected)
        if cov[SOC, SOC] > base.UNKNOWN_STD**2:
            at.revise(x, cov, SOC, x[SOC], base.UNKNOWN_STD**2)
        x[SOC] = clamp(x[SOC], -base.SOC_MARGIN, 1 + base.SOC_MARGIN)
        x[OCV] = clamp(x[OCV], -8.0, 8.0)
        x[SCALE] = clamp(x[SCALE], 0.1, 20.0)
        x[GAIN] = clamp(x[GAIN], 0.3, 3.0)
        if m[at.START_AH] > 0:
            corrections.add_evidence(p, u, k, x, cov, m)
        out[0] = k[at.PULSE_OHM] * x[SCALE]
