"""Fits the `rc` model: its tables by linear least squares, its errors on data left out."""

from dataclasses import replace
from typing import Any

import numba
import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation.fitting.noise import error_tables, folds, lag
from cellgraph.estimation.fitting.ocv import rising
from cellgraph.estimation.fitting.records import Dataset, Record, step_resistance
from cellgraph.estimation.fitting.surface import Prior, Surfaces
from cellgraph.estimation.models.rc.parameters import Branch, RcParameters, arrhenius
from cellgraph.estimation.models.tables import Ocv

TIME_CONSTANTS_S = (2.0, 12.0, 80.0, 500.0, 3000.0)
SOC = np.round(
    [
        0,
        0.01,
        0.025,
        0.05,
        0.075,
        0.1,
        0.125,
        0.15,
        0.175,
        *np.arange(0.2, 0.91, 0.05),
        0.94,
        0.97,
        0.99,
        1,
    ],
    3,
)
OCV_SHIFT, HYSTERESIS, SERIES = range(3)  # the features; the branches follow
HYSTERESIS_SOC = 0.06
USUAL_ACTIVATION_K = 3000.0
MOST_HYSTERESIS_V = 0.04
LEAST_S = 120.0
INDEPENDENT_S = 100.0  # residuals further apart than this count as separate evidence
FLOOR_V, LOADED_SHARE = 0.003, 0.05  # a first guess at the error: at rest, and of the overpotential
RESISTANCE_SPREAD = 0.2  # between cells of one type, which one cell's logs cannot show


class Problem:
    """All records as one regression."""

    def __init__(self, data: Dataset) -> None:
        self.data, records = data, data.records
        self.soc = np.concatenate([r.soc for r in records])
        self.temperature_c = np.concatenate([r.temperature_c for r in records])
        self.above_ocv_v = np.concatenate([r.voltage_v for r in records]) - data.ocv(
            self.soc, self.temperature_c
        )
        self.activation_k, self.typical_ohm = _temperature_law(records)
        self.features = np.concatenate([self._features(r) for r in records])
        self.share = np.concatenate([np.minimum(r.dt_s, 30) for r in records]) / INDEPENDENT_S
        self.share[(self.soc < -0.005) | (self.soc > 1.01)] = 0
        if self.share.sum() * INDEPENDENT_S < LEAST_S:
            raise InputError(
                f"{records[0].name}: the dynamic logs hold under {LEAST_S:g} s between empty and "
                "full, too little for a model; give longer logs, and check the unit of time"
            )
        knots = _temperature_knots(self.temperature_c, self.share)
        self.surfaces = Surfaces(SOC, knots, self.soc, self.temperature_c)
        self.expected_v = np.zeros(len(SOC))  # the hysteresis that the slow test suggests
        self.weight = self.share / (FLOOR_V**2 + (LOADED_SHARE * self.above_ocv_v) ** 2)

    def _features(self, record: Record) -> Array:
        dt_s, mean_a = record.dt_s, record.mean_current_a
        currents = [record.current_a, *(lag(dt_s, mean_a, tau) for tau in TIME_CONSTANTS_S)]
        factor = arrhenius(self.activation_k, record.temperature_c)
        hysteresis = _play(mean_a * dt_s * (2 / HYSTERESIS_SOC / 3600 / self.data.capacity_ah))
        return np.column_stack([np.ones(len(dt_s)), hysteresis, *(factor * i for i in currents)])

    def priors(self) -> list[Prior]:
        """For the shift in OCV, the hysteresis, the fast resistances and the slow ones."""
        middle = (SOC[1:] + SOC[:-1]) / 2
        # Everything changes faster towards empty and full.
        rough = np.sqrt(np.diff(SOC) / 0.05) * (
            1 + 5 * np.exp(-middle / 0.12) + 2 * np.exp((middle - 1) / 0.03)
        )
        doubt, ohm = self.data.ocv_doubt, self.typical_ohm
        return [
            Prior(0.03 * doubt, 0.005 * doubt * rough, 0.004 * min(doubt, 1), positive=False),
            Prior(0.01, 0.002 * rough, 0.002, mean=self.expected_v),
            *[Prior(3 * ohm, 0.1 * ohm * rough, 0.2 * ohm)] * 4,
            *[Prior(ohm, 0.1 * ohm * rough, 0.2 * ohm)] * (len(TIME_CONSTANTS_S) - 3),
        ]

    def solve(self) -> Array:
        """The tables. Reweights for next time: loaded samples and outliers count less."""
        normal = self.surfaces.normal(self.features, self.above_ocv_v, self.weight)
        tables = self.surfaces.solve(normal, self.priors())
        terms = self.surfaces.evaluate(tables, self.features)
        error_v, size_v = self.above_ocv_v - terms.sum(1), np.abs(terms[:, SERIES:]).sum(1)
        self.weight = self.share / (FLOOR_V**2 + (LOADED_SHARE * size_v) ** 2 + error_v**2 / 4)
        # Discharges alone cannot tell hysteresis from a shift in OCV. The slow test's gap can.
        warm = tables[:, np.argmin(np.abs(self.surfaces.temperatures - 25))]
        gap_v = np.minimum(self.data.half_gap_v(SOC), MOST_HYSTERESIS_V)
        below_v = np.clip(warm[:, HYSTERESIS] - warm[:, OCV_SHIFT], gap_v / 4, gap_v)
        near = np.exp(-0.5 * ((SOC[:, None] - SOC) / 0.1) ** 2)
        self.expected_v = near @ below_v / near.sum(1)
        return tables

    def by_record(self, values: Array) -> list[Array]:
        return np.split(values, np.cumsum([len(record.soc) for record in self.data.records])[:-1])

    def relabelled(self) -> Dataset:
        """Move the records that have no full charge to where the model explains them best."""
        data, anchored = self.data, [np.full(len(r.soc), r.anchored) for r in self.data.records]
        self.weight *= np.where(np.concatenate(anchored), 1.0, 0.05)
        error_v = self.above_ocv_v - self.surfaces.evaluate(self.solve(), self.features).sum(1)
        slope_v = (data.ocv(self.soc + 0.01) - data.ocv(self.soc - 0.01)) / 0.02
        parts = (self.by_record(self.weight * slope_v * values) for values in (error_v, slope_v))
        records = []
        for record, pull, stiffness in zip(data.records, *parts, strict=True):
            shift = np.clip(pull.sum() / (stiffness.sum() + 1e-9), -0.05, 0.05)
            records.append(record if record.anchored else record.labelled(record.soc + shift))
        return replace(data, records=records)

    def held_out_error_v(self) -> Array:
        """Each sample's residual under a fit that did not see it."""
        fold, error_v = folds(self.data.records), np.zeros(len(self.soc))
        for k in np.unique(fold):
            normal = self.surfaces.normal(
                self.features, self.above_ocv_v, self.weight * (fold != k)
            )
            terms = self.surfaces.evaluate(
                self.surfaces.solve(normal, self.priors()), self.features
            )
            error_v[fold == k] = (self.above_ocv_v - terms.sum(1))[fold == k]
        return error_v


def fit(data: Dataset) -> RcParameters:
    return fit_in_full(data)[0]


def fit_in_full(data: Dataset) -> tuple[RcParameters, Dataset, list[Array]]:
    """The model, the data with refined OCV and SOC labels, and each record's held-out errors."""
    if data.ocv_doubt > 1:  # a guess from loaded voltages is rough: fit from a better one
        problem = Problem(data)
        shift_v = problem.solve()[:, :, OCV_SHIFT].mean(axis=1)
        smooth = Ocv(soc=SOC.tolist(), voltage_v=rising(data.ocv(SOC) + shift_v, SOC).tolist())
        data = replace(data, ocv=Ocv(soc=data.ocv.soc, voltage_v=smooth(data.ocv.soc).tolist()))
    if not all(record.anchored for record in data.records):
        for _ in range(3):
            data = Problem(data).relabelled()
    problem = Problem(data)
    for _ in range(3):
        tables = problem.solve()
    knots = problem.surfaces.temperatures
    soc = np.array(data.ocv.soc)
    shift_v = [np.interp(soc, SOC, row) for row in tables[:, :, OCV_SHIFT].T]
    voltage_v = [
        rising(data.ocv(soc, t) + row, soc).round(5).tolist()
        for t, row in zip(knots, shift_v, strict=True)
    ]
    ocv = Ocv(soc=data.ocv.soc, temperature_c=knots.tolist(), voltage_v=voltage_v)
    size_v = np.abs(problem.surfaces.evaluate(tables, problem.features)[:, SERIES:]).sum(1)
    held_out_v = problem.held_out_error_v()
    errors = error_tables(data, problem.surfaces, held_out_v, size_v, problem.share)
    ohm = (tables[:, :, SERIES:] * arrhenius(problem.activation_k, knots)[:, None]).T
    ohm[0] = np.maximum(ohm[0], 0.01 * problem.typical_ohm)
    parameters = RcParameters(
        soc=SOC.tolist(),
        temperature_c=knots.tolist(),
        series_ohm=_rows(ohm[0]),
        branches=[
            Branch(time_constant_s=tau, resistance_ohm=_rows(table))
            for tau, table in zip(TIME_CONSTANTS_S, ohm[1:], strict=True)
        ],
        activation_k=round(problem.activation_k),
        hysteresis_v=tables[:, :, HYSTERESIS].T.round(4).tolist(),
        hysteresis_soc=HYSTERESIS_SOC,
        efficiency=round(data.efficiency, 4),
        resistance_error=RESISTANCE_SPREAD,
        **{name: _rows(table) for name, table in errors.items()},
    )
    return parameters, replace(data, ocv=ocv), problem.by_record(held_out_v)


def _rows(table: Array) -> Any:
    """To three digits, as plain lists."""
    return np.vectorize(lambda value: float(f"{value:.3g}"))(table).tolist()


def _temperature_law(records: list[Record]) -> tuple[float, float]:
    """Activation temperature and resistance at 25 °C, from the response to current steps."""
    pairs = [(step_resistance(r), np.median(r.temperature_c)) for r in records]
    ohm, temperature_c = np.array([pair for pair in pairs if pair[0] > 0]).reshape(-1, 2).T
    if not len(ohm):
        raise InputError(
            f"{records[0].name}: the voltage answers no step in current, so resistance cannot be "
            "found; give --dynamic a log with pulses, a drive cycle, or loads and rests"
        )
    activation_k = USUAL_ACTIVATION_K
    if np.ptp(temperature_c) > 12:
        slope = np.polyfit(1 / (temperature_c + 273.15), np.log(ohm), 1)[0]
        activation_k = float(np.clip(slope, 1000, 7000))
    return activation_k, float(np.median(ohm / arrhenius(activation_k, temperature_c)))


def _temperature_knots(temperature_c: Array, share: Array) -> Array:
    """About every 10 °C, wherever there are data."""
    low, high = np.percentile(temperature_c[share > 0], [0.5, 99.5])
    if high - low < 7:
        return np.round([np.median(temperature_c)])
    knots = np.round(np.linspace(low, high, int(np.clip(round((high - low) / 10), 1, 8)) + 1))
    nearest = np.abs(temperature_c[:, None] - knots).argmin(1)
    support = np.bincount(nearest, share, len(knots)) > 0.002 * share.sum()
    for k in range(1, len(knots) - 1):  # inner knots go to where the tests were
        knots[k] = round(np.median(temperature_c[nearest == k])) if support[k] else knots[k]
    return np.unique(knots[support])


@numba.njit(cache=True)
def _play(steps: Array) -> Array:
    """A running sum that is held between -1 and 1."""
    out, value = np.empty(len(steps)), 0.0
    for k in range(len(steps)):
        out[k] = value = min(1.0, max(-1.0, value + steps[k]))
    return out
