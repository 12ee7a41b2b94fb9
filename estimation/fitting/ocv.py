"""Capacity and open-circuit voltage from slow tests, or a first guess at them without one."""

import logging
from dataclasses import replace

import numpy as np
from scipy.optimize import isotonic_regression

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.fitting import chemistry
from cellgraph.estimation.fitting.noise import lag
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.sweeps import LEAST_SWING_V, Sweep, sweeps_of
from cellgraph.estimation.models.rc.parameters import arrhenius
from cellgraph.estimation.models.tables import Ocv

log = logging.getLogger(__name__)

_END = np.array([0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08])
SOC = np.round(np.concatenate([_END, np.arange(0.1, 0.91, 0.02), 1 - _END[::-1]]), 3)
LEAST_SLOPE_V = 0.005  # per unit of SOC, so that the curve can be inverted
SLOW_HOURS = 4.5  # C/5, of a cell that holds a tenth less than its nameplate
WHOLE = 0.85  # of the generic cell's SOC, or of the nameplate: a sweep from end to end
ROUGH = 4.0  # the `ocv_doubt` of a curve that no slow test gave
# Deviations of the charge below the file's empty, as shares of the capacity. At its cut-off, a
# discharge at 1C left 1 % (NMC) and 6 % (LFP) of About:Energy's cells' charge behind.
LEFT_PER_RATE, NAMEPLATE_ERROR, MOST_EMPTY_ERROR = 0.02, 0.05, 0.3


def rising(voltage_v: Array, soc: Array = SOC) -> Array:
    """The nearest curve that rises everywhere."""
    ramp = LEAST_SLOPE_V * soc
    return np.asarray(isotonic_regression(voltage_v - ramp).x + ramp)


def from_slow_tests(records: list[Record], generic: Cell | None = None) -> Dataset:
    """The mean of charge and discharge, over all cells tested. Each is scaled to its own span."""
    sweeps = sweeps_of(records)
    _check_swing(_deepest(sweeps, records, "--ocv"), "")
    return _from_slow_sweeps(sweeps, generic)


def from_dynamic_tests(
    records: list[Record], generic: Cell | None = None, nameplate_ah: float | None = None
) -> Dataset:
    """From a slow discharge among them, or else the deepest one, or else the generic cell."""
    sweeps = sweeps_of(records)
    deepest = _deepest(sweeps, records, "--dynamic")
    record, rows = deepest.record, deepest.rows
    data = Dataset([], deepest.span_ah, Ocv(voltage_v=[0.0, 1.0]), generic=generic)
    voltage_v, load_scale = _unloaded_v(deepest, data)
    low, high = _ends(deepest, voltage_v, generic) if generic else (0, 1)
    whole = high - low > WHOLE and deepest.swing_v > LEAST_SWING_V
    if generic and nameplate_ah and not whole and deepest.span_ah < nameplate_ah:
        log.warning(
            "no log runs from full to empty, so the capacity is the nameplate's, not a measured one"
        )
        data = replace(data, capacity_ah=nameplate_ah, ocv=_curve(generic.ocv_v(SOC)))
        return replace(data, ocv_doubt=ROUGH, source="nameplate", empty_error=NAMEPLATE_ERROR)
    _check_swing(deepest, ", or give --capacity-ah" + " and --chemistry" * (generic is None))
    slow = [s for s in sweeps if s.hours > SLOW_HOURS and s.steady]
    if whole and any(s.sign < 0 and s.span_ah > 0.98 * deepest.span_ah for s in slow):
        return _from_slow_sweeps(slow, generic)
    log.warning(
        "no slow test: taking %.3f V as full and %.3f V as empty, %.4g Ah apart in %s. %s",
        *sorted(record.voltage_v[rows][[0, -1]], reverse=True),
        deepest.span_ah,
        record.name,
        "If the cell goes further, add a slow test with --ocv"
        if whole or not generic
        else f"That is only {100 * low:.0f} to {100 * high:.0f} % of {generic.name}, so the "
        "capacity may be far too low: give the nameplate with --capacity-ah",
    )
    data = replace(data, ocv=_curve(voltage_v), ocv_doubt=ROUGH, source="deepest discharge")
    return replace(data, empty_error=_empty_error(deepest, data), load_scale=load_scale)


def deepest_share(records: list[Record], generic: Cell) -> tuple[float, float]:
    """The charge of the deepest sweep, and the share of the generic cell's SOC that it spans."""
    deepest = _deepest(sweeps_of(records), records, "a fit")
    data = Dataset([], deepest.span_ah, generic.ocv, generic=generic)
    low, high = _ends(deepest, _unloaded_v(deepest, data)[0], generic)
    return deepest.span_ah, high - low


def _ends(sweep: Sweep, unloaded_v: Array, generic: Cell) -> tuple[float, float]:
    """Under a heavy load the OCV at the cut-off is still well above empty."""
    low_v = min(unloaded_v[0], sweep.record.voltage_v[sweep.rows].min())
    return chemistry.soc_at(generic, low_v), chemistry.soc_at(generic, unloaded_v[-1])


def _unloaded_v(sweep: Sweep, data: Dataset) -> tuple[Array, float]:
    """A sweep's voltage less the hysteresis and overpotential of the prior, and a `load_scale`."""
    record, prior = sweep.record, chemistry.prior_of(data)
    lags_s = [branch.time_constant_s for branch in chemistry.circuit(prior).branches]
    currents_a = [record.current_a, *(lag(record.dt_s, record.mean_current_a, s) for s in lags_s)]
    on_grid_a = np.column_stack([sweep.on_grid(current_a, SOC) for current_a in currents_a])
    drop_v = (chemistry.resistances_ohm(prior, SOC, lags_s) * on_grid_a).sum(axis=1)
    ohm = chemistry.telling_resistance(record, data.capacity_ah)
    if ohm > 0 and not sweep.steady:  # its steps will show the rest, with no help from the prior
        voltage_v = sweep.on_grid(record.voltage_v - ohm * record.current_a, SOC)
        return voltage_v - _side_v(prior, sweep.sign), 1.0
    if ohm > 0:
        drop_v *= ohm / float(prior.resistance_ohm(0.5, 25, 10))
    voltage_v = sweep.on_grid(record.voltage_v, SOC) - _side_v(prior, sweep.sign) - drop_v
    if data.generic is None:
        return voltage_v, 1.0
    # One load cannot tell the OCV from the drop. Weigh the two priors: on LFP the plateau decides.
    middle = np.abs(SOC - 0.6) < 0.3
    off_v, mean_v, error_v = (
        float(values[middle].mean())
        for values in (voltage_v - prior.ocv_v(SOC), drop_v, chemistry.ocv_spread_v(prior, SOC))
    )
    spread = chemistry.circuit(prior).resistance_error
    more = max(off_v * mean_v * spread**2 / ((spread * mean_v) ** 2 + error_v**2), -0.8)
    return voltage_v - more * drop_v, 1 + more


def _side_v(prior: Cell, sign: int) -> Array:
    """The hysteresis along a sweep from one end."""
    side = np.minimum((SOC if sign > 0 else 1 - SOC) * 2 / chemistry.HYSTERESIS_SOC, 1)
    return np.asarray(sign * side * chemistry.table(prior, "hysteresis_v", SOC))


def _empty_error(sweep: Sweep, data: Dataset) -> float:
    """A load reaches the cut-off early, the more so when cold; and a test may stop short of it."""
    record = sweep.record
    end = sweep.rows.stop - 1 if sweep.sign < 0 else sweep.rows.start
    last = np.abs(record.time_s - record.time_s[end]) <= 60
    if sweep.sign < 0:
        last[end + 1 :] = False
    rate = np.abs(record.current_a[last]).max() / data.capacity_ah
    slowness = arrhenius(chemistry.USUAL_ACTIVATION_K, record.temperature_c[end])
    short = chemistry.soc_at(data.generic, record.voltage_v[last].min()) if data.generic else 0.0
    return min(float(LEFT_PER_RATE * rate * slowness) + short, MOST_EMPTY_ERROR)


def _from_slow_sweeps(sweeps: list[Sweep], generic: Cell | None) -> Dataset:
    longest_ah = max(sweep.span_ah for sweep in sweeps)
    whole = [s for s in sweeps if s.span_ah > 0.7 * longest_ah and s.swing_v > LEAST_SWING_V]
    # Capacity is defined at 25 °C; tests at other temperatures serve only if there is no other.
    away = [sweep.off_25_c for sweep in whole]
    whole = [sweep for sweep, by in zip(whole, away, strict=True) if by <= min(away) + 6]
    # Of several rates in one direction, the slowest is nearest to the OCV.
    hours = {s.sign: s.hours for s in sorted(whole, key=lambda sweep: sweep.hours)}
    whole = [sweep for sweep in whole if sweep.hours > 0.6 * hours[sweep.sign]]
    if min(hours.values()) < SLOW_HOURS:
        log.warning("the slow test is faster than C/5, so the OCV and capacity are less sure")
    down, up = ([sweep for sweep in whole if sweep.sign == sign] for sign in (-1, 1))
    capacity_ah = float(np.mean([sweep.span_ah for sweep in down or up]))
    voltage_v, current_a = _branch(down or up)
    data = Dataset([], capacity_ah, _curve(voltage_v), generic=generic)
    if not (down and up):
        curves_v = [_unloaded_v(sweep, data)[0] for sweep in whole]
        return replace(data, ocv=_curve(np.mean(curves_v, axis=0)))
    up_v, up_a = _branch(up)
    # Interpolating to zero current is the mean for equal rates, and copes with a CV phase.
    share = np.clip(current_a / np.maximum(current_a + up_a, 1e-12), 0, 1)
    ratio = capacity_ah / float(np.mean([sweep.span_ah for sweep in up]))
    return replace(
        data,
        ocv=_curve(voltage_v + share * (up_v - voltage_v)),
        efficiency=ratio if 0.98 < ratio < 1 else 1.0,  # else the two did not span the same
        half_gap_v=lambda soc: np.interp(soc, SOC, np.maximum(up_v - voltage_v, 0) / 2),
    )


def _branch(sweeps: list[Sweep]) -> tuple[Array, Array]:
    voltage_v = [sweep.on_grid(sweep.record.voltage_v, SOC) for sweep in sweeps]
    current_a = [sweep.on_grid(np.abs(sweep.record.current_a), SOC) for sweep in sweeps]
    return np.mean(voltage_v, axis=0), np.mean(current_a, axis=0)


def _curve(voltage_v: Array) -> Ocv:
    return Ocv(soc=SOC.tolist(), voltage_v=rising(voltage_v).tolist())


def _deepest(sweeps: list[Sweep], records: list[Record], option: str) -> Sweep:
    if not sweeps:
        raise InputError(f"{records[0].name}: no current flows; {option} needs a discharge")
    spans_ah = np.array([sweep.span_ah * (1.0 if sweep.sign < 0 else 0.9) for sweep in sweeps])
    # Of those that go about as deep, the one nearest 25 °C.
    return sweeps[np.argmax(spans_ah * (1 - 0.001 * np.array([s.off_25_c for s in sweeps])))]


def _check_swing(sweep: Sweep, other_way: str) -> None:
    if sweep.swing_v <= LEAST_SWING_V:
        raise InputError(
            f"{sweep.record.name}: the longest charge or discharge moves the voltage by only "
            f"{sweep.swing_v:.3f} V, too little to find capacity and OCV; "
            f"give --ocv a slow discharge from full to empty{other_way}"
        )
