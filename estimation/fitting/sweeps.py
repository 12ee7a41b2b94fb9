"""What a record shows at a glance: its longest sweeps, its steps in current, and its sign."""

import logging
from dataclasses import dataclass

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.records import Record

log = logging.getLogger(__name__)

LEAST_SWING_V = 0.25  # less than this is no discharge from full to empty, even for LFP
LEAST_STEP_V = 0.002  # less is noise, or a charger that holds the voltage
STEP_S = 200.0  # over longer, the OCV moves more than the step does
MAJORITY = 0.75
REVERSED = (
    "the voltage falls when the current rises; current must be positive when charging: set --sign"
)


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

    @property
    def off_25_c(self) -> float:
        return abs(float(np.median(self.record.temperature_c[self.rows])) - 25)

    @property
    def steady(self) -> bool:
        """Whether nine tenths of its charge moved at one current, without a pause."""
        moved_ah = np.abs(np.diff(self.record.charge_ah[self.rows]))
        current_a = self.sign * self.record.current_a[self.rows][1:]
        usual_a = weighted_quantile(current_a, moved_ah)
        held = np.abs(current_a - usual_a) < 0.1 * usual_a
        return bool(moved_ah @ held > 0.9 * moved_ah.sum() > 0.6 * usual_a * self.hours)

    def on_grid(self, values: Array, soc: Array) -> Array:
        """The mean of `values` around each point of `soc`, the sweep running from end to end."""
        charge_ah = self.record.charge_ah[self.rows]
        done = np.maximum.accumulate(np.abs(charge_ah - charge_ah[0])) / self.span_ah
        values = values[self.rows]
        area = np.concatenate([[0], np.cumsum(np.diff(done) * (values[1:] + values[:-1]) / 2)])
        half = np.minimum(np.gradient(soc) / 2, np.minimum(soc, 1 - soc))[1:-1]
        upper, lower = (np.interp(soc[1:-1] + side * half, done, area) for side in (1, -1))
        means = np.concatenate([values[:1], (upper - lower) / (2 * half), values[-1:]])
        # Between rows further apart than the grid, the means would be a staircase.
        sparse = np.interp(soc, done[1:], np.diff(done)) > np.gradient(soc) / 2
        return np.where(sparse, np.interp(soc, done, values), means)[:: self.sign]


def sweeps_of(records: list[Record]) -> list[Sweep]:
    both = (Sweep.of(record, sign) for record in records for sign in (-1, 1))
    return [sweep for sweep in both if sweep.span_ah > 0]


def weighted_quantile(values: Array, weights: Array, share: float = 0.5) -> float:
    order = np.argsort(values)
    total = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(total, share * total[-1])])


def step_resistance(record: Record) -> float:
    """The voltage's answer to the larger steps in current; NaN if they give no clear one."""
    # About a second later, since some cyclers log a step with the voltage from before it.
    later = np.searchsorted(record.time_s, record.time_s + 0.9).clip(max=len(record.time_s) - 1)
    step_s, step_a, step_v = (
        values[later] - values for values in (record.time_s, record.current_a, record.voltage_v)
    )
    large = np.abs(step_a) > 0.1 * np.abs(record.current_a).max()
    large &= (np.abs(step_v) >= LEAST_STEP_V) & (step_s <= STEP_S)
    ohm, weight = step_v[large] / step_a[large], np.abs(step_a[large])
    if max(weight @ (ohm > 0), weight @ (ohm < 0)) <= MAJORITY * weight.sum():
        return np.nan
    return weighted_quantile(ohm, weight)


def is_reversed(record: Record) -> bool:
    """A long sweep decides; without one the steps do. In doubt the sign is taken as right."""
    longest = max(sweeps_of([record]), key=lambda sweep: sweep.span_ah, default=None)
    if longest and abs(longest.swing_v) > LEAST_SWING_V:
        return longest.swing_v < 0
    return step_resistance(record) < 0


def with_right_sign(records: list[Record]) -> list[Record]:
    """Leave out the records whose sign is reversed. Refuse if they moved most of the charge."""
    wrong = np.array([is_reversed(record) for record in records], dtype=bool)
    moved_ah = np.array([np.abs(np.diff(record.charge_ah)).sum() for record in records])
    names = list(dict.fromkeys(records[k].name for k in np.flatnonzero(wrong)))
    if moved_ah[wrong].sum() > moved_ah[~wrong].sum():
        raise InputError(f"{names[0]}: {REVERSED}")
    for name in names:
        log.warning("%s: left out where the voltage falls as the current rises", name)
    return [records[k] for k in np.flatnonzero(~wrong)]
