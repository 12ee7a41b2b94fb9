"""The default model: an equivalent circuit, and states for what the circuit gets wrong.

    V = OCV(soc, T) + M h + scale (R0 I + Σ Rj ij) + ocv_error_v · ocv_error + polarisation_v

The branch currents ij and the hysteresis h follow from the current alone, so they are kept in
memory and the filter spends its states on what is uncertain. docs/cells.md gives the reasoning.
"""

import numpy as np
from numpy.typing import ArrayLike

from cellgraph.common.samples import Array
from cellgraph.estimation.models import rc_layout as at
from cellgraph.estimation.models import rc_learning, rc_start
from cellgraph.estimation.models.base import (
    RESISTANCE_HORIZON_S,
    SOC_MARGIN,
    UNKNOWN_STD,
    Constants,
    Model,
    Step,
    View,
)
from cellgraph.estimation.models.rc_layout import (
    GAIN,
    OCV,
    OFFSET,
    POLARISATION,
    SCALE,
    SOC,
    decay,
    look,
)
from cellgraph.estimation.models.rc_parameters import (
    BRANCH,
    BRANCHES,
    GRID_C,
    HYSTERESIS,
    LOAD_ERROR,
    OCV_ERROR,
    SERIES,
    RcParameters,
)
from cellgraph.estimation.models.tables import blend, clamp, curve
from cellgraph.estimation.native.jit import compiled

TUNE = dict(
    ocv_span=0.25,
    pol_s=250.0,
    fast_s=10.0,
    load_s=60.0,
    off0=0.012,
    off_walk=0.001,
    quiet_k=0.4,
    quiet_s=120.0,
    count=0.003,
    soc_walk=0.002,
    cap_walk=0.007,
    cap_day=0.001,
    g_walk=0.07,
    g_day=0.01,
    hist=0.25,
    hist_rest=0.05,
    ka=1.0,
    kp=1.0,
    kf=1.3,
    robust=9.0,
    wide=2.0,
    ocv_day=1.0,
    kg=1.0,
    kh=1.0,
    omega=0.8,
    prior_s=30.0,
    hfill=5.0,
    comp=1.0,
    settle_s=400.0,
    warm_c=10.0,
    cold_c=20.0,
    least_trust=0.2,
    follow=0.5,
    kside=0.3,
    curv=0.0,
    lost=0.0,
    room=1.0,
    room_a=4.0,
    shake=0.3,
    level=0.003,
    ks=1.0,
    kl=1.0,
    kgs=0.0,
    reach=2.5,
    sure=0.01,
    bent=3.0,
    unsure=0.15,
    commit=0.15,
    again=0.04,
)
DAY_S = 86_400.0


class Rc(Model):
    Parameters = RcParameters
    parameters: RcParameters

    states, memory, evidence, coefficients = at.STATES, at.MEMORY, at.EVIDENCE, at.COEFFICIENTS
    curved_states, slow_states = 1, 2
    linear_transition = True

    def constants(self) -> dict[str, ArrayLike]:
        own, ocv = self.parameters, self.cell.ocv
        rate = np.ones(BRANCHES)
        rate[: len(own.branches)] = [1 / branch.time_constant_s for branch in own.branches]
        numbers = ("efficiency", "fast_error", "noise_v", "resistance_error")
        return {
            "grid": own.grid(),
            "ocv": blend(ocv.temperature_c, GRID_C[:, None], list(ocv.grid)),
            "branch_rate": rate,
            "pulse_share": -np.expm1(-RESISTANCE_HORIZON_S * rate),
            "capacity_ah": self.cell.capacity_ah,
            "hysteresis_rate": 2 / own.hysteresis_soc,
            **{name: getattr(own, name) for name in numbers},
            **TUNE,
        }

    def resistance_ohm(self, soc: Array, temperature_c: Array, horizon_s: Array) -> Array:
        total, *others = self.parameters.resistances_at(soc, temperature_c)
        for branch, resistance_ohm in zip(self.parameters.branches, others, strict=True):
            total = total - resistance_ohm * np.expm1(-horizon_s / branch.time_constant_s)
        return total

    def rest_state(self) -> Array:
        return np.eye(at.N)[SCALE] + np.eye(at.N)[GAIN]

    start, gap = staticmethod(rc_start.start), staticmethod(rc_start.gap)

    @staticmethod
    @compiled
    def prepare(p: Constants, u: Step, x: View, m: View, k: View, q: View, r: View) -> None:
        dt_s, per_ah = u.dt_s, 1 / (m[at.START_AH] if m[at.START_AH] > 0 else u.capacity_ah)
        k[at.MOVED] = u.charge_ah * per_ah * (p.efficiency if u.charge_ah > 0 else 1.0)
        k[at.PER_AMP] = max(dt_s - u.uncounted_s, 0.0) * per_ah * (1 / 3600)
        moved = k[at.MOVED] * x[GAIN] - k[at.PER_AMP] * x[OFFSET]
        row = k[at.ROW] = at.row_of(u.temperature_c)
        soc = k[at.PRIOR_SOC] = x[SOC] + moved

        dc_ohm = pulse_ohm = look(p, row, soc, SERIES)
        drop_v = dc_ohm * u.current_a
        size_v = abs(drop_v)
        for j in range(BRANCHES):
            ohm = look(p, row, soc, BRANCH + j)
            left = (m[at.BRANCH_A + j] - u.mean_current_a) * decay(dt_s * p.branch_rate[j])
            branch_a = k[at.NEW_BRANCH + j] = u.mean_current_a + left
            drop_v, size_v = drop_v + ohm * branch_a, size_v + ohm * abs(branch_a)
            dc_ohm, pulse_ohm = dc_ohm + ohm, pulse_ohm + ohm * p.pulse_share[j]
        k[at.DROP_V], k[at.DC_OHM] = drop_v * u.resistance_scale, dc_ohm * u.resistance_scale
        k[at.PULSE_OHM] = pulse_ohm
        k[at.NEW_HYSTERESIS] = clamp(m[at.H] + p.hysteresis_rate * moved, -1.0, 1.0)
        k[at.REST_V] = k[at.NEW_HYSTERESIS] * look(p, row, soc, HYSTERESIS)
        side_v = p.kside * (1 + k[at.NEW_HYSTERESIS]) * look(p, row, soc, HYSTERESIS)
        k[at.OCV_STD_V] = p.ka * np.sqrt(look(p, row, soc, OCV_ERROR) ** 2 + side_v**2)

        load_error = look(p, row, soc, LOAD_ERROR)
        load_v = k[at.NEW_LOAD] = size_v + (m[at.LOAD_V] - size_v) * decay(dt_s / p.load_s)
        # Regeneration returns to where the same error was seen, so only net movement counts.
        net = k[at.NET] = abs(k[at.NEW_BRANCH + 2]) * k[at.PER_AMP]
        days = dt_s * (1 / DAY_S)
        k[at.OCV_KEPT] = decay(net / p.ocv_span + days * p.ocv_day)
        k[at.KEPT] = decay(dt_s / p.pol_s)
        q[SOC] = (
            p.count**2 * abs(moved)
            + p.soc_walk**2 * days
            + p.lost**2 * max(x[OCV] ** 2 - 6, 0.0) * dt_s / 600
        )
        q[OCV] = 1 - k[at.OCV_KEPT] ** 2
        q[POLARISATION] = (p.kp * load_error * load_v) ** 2 * (1 - k[at.KEPT] ** 2)
        k[at.COUPLED] = m[at.SEARCH_S] == 0
        if m[at.SEARCH_S] > 0:
            k[at.KEPT] = 1.0
            q[POLARISATION] += p.level**2 * dt_s / 60
        q[SCALE] = p.g_walk**2 * abs(moved) + p.g_day**2 * days
        q[GAIN] = k[at.AGEING] = p.cap_walk**2 * net + p.cap_day**2 * days
        q[OFFSET] = (p.off_walk * u.capacity_ah) ** 2 * days

        # Fast errors last for a few seconds: more samples in that time tell no more.
        white = p.noise_v**2 + (p.kf * (p.fast_error + load_error) * size_v) ** 2
        r[0] = white * (1 + p.fast_s / max(dt_s, 0.01)) if dt_s > 0 else white * (1 + p.fast_s)
        unexplained_v = (
            u.voltage_v - curve(p.ocv, row, soc) - k[at.REST_V] - x[SCALE] * k[at.DROP_V]
        )
        surprise_v = unexplained_v - k[at.OCV_STD_V] * x[OCV] - x[POLARISATION]
        if dt_s > 0 and not np.isnan(surprise_v):
            r[0] = max(r[0], surprise_v**2 / p.robust)
        room_v = (
            p.room_a * k[at.OCV_STD_V]
            + (p.room + 2 * load_error) * x[SCALE] * max(size_v, load_v)
            + 0.01
        )
        k[at.BEYOND_V] = unexplained_v - clamp(unexplained_v, -room_v, room_v)

    @staticmethod
    @compiled
    def transition(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        out[SOC] = x[SOC] + k[at.MOVED] * x[GAIN] - k[at.PER_AMP] * x[OFFSET]
        out[OCV] = k[at.OCV_KEPT] * x[OCV]
        out[POLARISATION] = k[at.KEPT] * x[POLARISATION]
        out[SCALE], out[GAIN], out[OFFSET] = x[SCALE], x[GAIN], x[OFFSET]

    @staticmethod
    @compiled
    def output(p: Constants, u: Step, k: View, x: View, out: View) -> None:
        error_v = k[at.OCV_STD_V] * x[OCV] + x[POLARISATION] - k[at.DC_OHM] * x[OFFSET]
        soc = x[SOC] if k[at.COUPLED] else k[at.PRIOR_SOC]
        out[0] = curve(p.ocv, k[at.ROW], soc) + k[at.REST_V] + x[SCALE] * k[at.DROP_V] + error_v

    @staticmethod
    @compiled
    def advance(p: Constants, u: Step, k: View, m: View) -> None:
        m[at.H], m[at.LOAD_V] = k[at.NEW_HYSTERESIS], k[at.NEW_LOAD]
        for j in range(BRANCHES):
            m[at.BRANCH_A + j] = k[at.NEW_BRANCH + j]

    @staticmethod
    @compiled
    def finish(
        p: Constants, u: Step, k: View, x: View, cov: View, m: View, error: View, out: View
    ) -> None:
        if error[1] > 0:
            rc_learning.watch_for_zero(p, u, x, cov, m)
            rc_learning.heed_ends(p, u, k, x, cov, m)
        rc_learning.follow_pack_offset(x, cov, m)
        rc_start.watch(p, u, k, x, cov, m, error[1] > 0)
        x[SOC] = clamp(x[SOC], -SOC_MARGIN, 1 + SOC_MARGIN)
        x[SCALE] = clamp(x[SCALE], 0.1, 20.0)
        x[GAIN] = clamp(x[GAIN], 0.3, 3.0)
        if cov[SOC, SOC] > UNKNOWN_STD**2:
            at.revise(x, cov, SOC, x[SOC], UNKNOWN_STD**2)
        if m[at.START_AH] > 0:
            rc_learning.add_evidence(p, u, k, x, cov, m)
        out[0] = k[at.PULSE_OHM] * x[SCALE]
