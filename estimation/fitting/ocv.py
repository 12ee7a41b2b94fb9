"""Capacity and open-circuit voltage from slow tests, or a first guess at them without one."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.optimize import isotonic_regression

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.records import Dataset, Record, step_resistance
from cellgraph.estimation.models.tables import Ocv

log = logging.getLogger(__name__)

_END = np.array([0, 0.002, 0.005, 0.01, 0.015, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08])
SOC = np.round(np.concatenate([_END, np.arange(0.1, 0.91, 0.02), 1 - _END[::-1]]), 3)
LEAST_SWING_V = 0.25  # less than this is no discharge from full to empty, even for LFP
LEAST_SLOPE_V = 0.005  # per unit of SOC, so that the curve can be inverted
SLOW_RATE = 0.2  # in C


@dataclass(frozen=True)
class Sweep:
    """The longest charge or discharge of a record."""

    record: Record
    rows: slice
    sign: int

    @classmethod
    def of(cls, record: Record, sign: int) -> "Sweep":
        moved = sign * record.charge_ah
        end = int(np.argmax(moved - np.minimum.accumulate(moved)))
        # A rest before it belongs to it only with its last sample.
        near = moved[: end + 1] <= moved[: end + 1].min() + 1e-4 * np.ptp(moved)
        return cls(record, slice(int(np.flatnonzero(near)[-1]), end + 1), sign)

    @property
    def span_ah(self) -> float:
        return float(np.ptp(self.record.charge_ah[self.rows]))

    @property
    def swing_v(self) -> float:
        voltage_v = self.record.voltage_v[self.rows]
        return float(self.sign * (voltage_v[-1] - voltage_v[0]))

    @property
    def hours(self) -> float:
        return float(np.ptp(self.record.time_s[self.rows])) / 3600

    def on_grid(self, values: Array) -> Array:
        """The mean of `values` around each point of SOC, the sweep running from end to end."""
        charge_ah = self.record.charge_ah[self.rows]
        done = np.maximum.accumulate(np.abs(charge_ah - charge_ah[0])) / self.span_ah
        values = values[self.rows]
        area = np.concatenate([[0], np.cumsum(np.diff(done) * (values[1:] + values[:-1]) / 2)])
        half = np.minimum(np.gradient(SOC) / 2, np.minimum(SOC, 1 - SOC))[1:-1]
        upper, lower = (np.interp(SOC[1:-1] + side * half, done, area) for side in (1, -1))
        return np.concatenate([values[:1], (upper - lower) / (2 * half), values[-1:]])[:: self.sign]


def rising(voltage_v: Array, soc: Array = SOC) -> Array:
    """The nearest curve that rises everywhere."""
    ramp = LEAST_SLOPE_V * soc
    return np.asarray(isotonic_regression(voltage_v - ramp).x + ramp)


def from_slow_tests(records: list[Record]) -> Dataset:
    """The mean of charge and discharge, over all cells tested. Each is scaled to its own span."""
    sweeps = [Sweep.of(record, sign) for record in records for sign in (-1, 1)]
    sweeps = [sweep for sweep in sweeps if sweep.span_ah > 0]
    _check(sweeps, records, "--ocv")
    longest_ah = max(sweep.span_ah for sweep in sweeps)
    whole = [s for s in sweeps if s.span_ah > 0.7 * longest_ah and s.swing_v > LEAST_SWING_V]
    # Capacity is defined at 25 °C; tests at other temperatures serve only if there is no other.
    away = [abs(float(np.median(s.record.temperature_c[s.rows])) - 25) for s in whole]
    whole = [sweep for sweep, by in zip(whole, away, strict=True) if by <= min(away) + 6]
    if min(sweep.hours for sweep in whole) < 1 / SLOW_RATE:
        log.warning("the slow test is faster than C/5, so the OCV and capacity are less sure")
    down, up = ([sweep for sweep in whole if sweep.sign == sign] for sign in (-1, 1))
    capacity_ah = float(np.mean([sweep.span_ah for sweep in down or up]))
    efficiency, half_gap_v = 1.0, np.zeros(len(SOC))
    if down and up:
        (down_v, down_a), (up_v, up_a) = _branch(down), _branch(up)
        # Interpolating to zero current is the mean for equal rates, and copes with a CV phase.
        share = np.clip(down_a / np.maximum(down_a + up_a, 1e-12), 0, 1)
        voltage_v = down_v + share * (up_v - down_v)
        half_gap_v = np.maximum(up_v - down_v, 0) / 2
        ratio = capacity_ah / float(np.mean([sweep.span_ah for sweep in up]))
        efficiency = ratio if 0.98 < ratio < 1 else 1.0  # else the two did not span the same
    else:
        log.warning("the slow test goes one way only, so hysteresis is less sure")
        voltage_v = _branch(down or up)[0]
    half_gap: Callable = partial(np.interp, xp=SOC, fp=half_gap_v)
    return Dataset([], capacity_ah, _curve(voltage_v), efficiency, half_gap)


def from_dynamic_tests(records: list[Record]) -> Dataset:
    """Take the deepest discharge as running from full to empty."""
    sweeps = [Sweep.of(record, sign) for record in records for sign in (-1, 1)]
    _check([sweep for sweep in sweeps if sweep.span_ah > 0], records, "--dynamic")
    deepest = max(sweeps, key=lambda sweep: sweep.span_ah * (1.0 if sweep.sign < 0 else 0.9))
    record = deepest.record
    resistance_ohm = np.nan_to_num(step_resistance(record))
    voltage_v = deepest.on_grid(record.voltage_v - resistance_ohm * record.current_a)
    log.warning(
        "no slow test: taking %.3f V as full and %.3f V as empty, %.4g Ah apart in %s. "
        "If the cell goes further, add a slow test with --ocv",
        *sorted(record.voltage_v[deepest.rows][[0, -1]], reverse=True),
        deepest.span_ah,
        record.name,
    )
    return Dataset([], deepest.span_ah, _curve(voltage_v), ocv_doubt=4.0)


def _branch(sweeps: list[Sweep]) -> tuple[Array, Array]:
    voltage_v = [sweep.on_grid(sweep.record.voltage_v) for sweep in sweeps]
    current_a = [sweep.on_grid(np.abs(sweep.record.current_a)) for sweep in sweeps]
    return np.mean(voltage_v, axis=0), np.mean(current_a, axis=0)


def _curve(voltage_v: Array) -> Ocv:
    return Ocv(soc=SOC.tolist(), voltage_v=rising(voltage_v).tolist())


def _check(sweeps: list[Sweep], records: list[Record], option: str) -> None:
    if not sweeps:
        raise InputError(f"{records[0].name}: no current flows; {option} needs a discharge")
    longest = max(sweeps, key=lambda sweep: sweep.span_ah)
    name = longest.record.name
    if longest.swing_v < -LEAST_SWING_V:
        raise InputError(
            f"{name}: the voltage falls while the current says charging, or the reverse; "
            "current must be positive when charging: set --sign"
        )
    if longest.swing_v <= LEAST_SWING_V:
        raise InputError(
            f"{name}: the longest charge or discharge moves the voltage by only "
            f"{longest.swing_v:.3f} V, too little to find capacity and OCV; "
            "give --ocv a slow discharge from full to empty"
        )
