"""The tables of the `rc` model as one robust regression, with the generic cell as its prior."""

from dataclasses import replace

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.estimation import circuit
from cellgraph.estimation.fitting import chemistry, coverage
from cellgraph.estimation.fitting.noise import folds
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.surface import Prior, Surfaces
from cellgraph.estimation.models.rc.parameters import arrhenius

TIME_CONSTANTS_S = (2.0, 12.0, 80.0, 500.0, 3000.0)
_LOW = [0, 0.01, 0.025, 0.05, 0.075, 0.1, 0.125, 0.15, 0.175]
SOC = np.round([*_LOW, *np.arange(0.2, 0.91, 0.05), 0.94, 0.97, 0.99, 1], 3)
OCV_SHIFT, HYSTERESIS, SERIES = range(3)  # the features; the branches follow
MOST_HYSTERESIS_V = 0.04
LEAST_S = 120.0
INDEPENDENT_S = 100.0  # residuals further apart than this count as separate evidence
FLOOR_V, LOADED_SHARE = 0.003, 0.05  # a first guess at the error: at rest, and of the overpotential
TIED = 0.03  # of the typical resistance: how far a part that no step has shown may stray


class Problem:
    """All records as one regression."""

    def __init__(self, data: Dataset) -> None:
        self.data, records = data, data.records
        self.soc = np.concatenate([r.soc for r in records])
        self.temperature_c = np.concatenate([r.temperature_c for r in records])
        self.above_ocv_v = np.concatenate([r.voltage_v for r in records]) - data.ocv(
            self.soc, self.temperature_c
        )
        self.prior = chemistry.prior_of(data)
        usual_ohm = float(self.prior.resistance_ohm(0.5, 25, 10))
        self.activation_k, self.typical_ohm = _temperature_law(data, usual_ohm)
        self.expected_ohm = chemistry.resistances_ohm(self.prior, SOC, TIME_CONSTANTS_S)
        self.expected_ohm *= data.load_scale * self.typical_ohm / usual_ohm
        self.features = np.concatenate([self._features(r) for r in records])
        self.share = np.concatenate([_share(r, data.capacity_ah) for r in records])
        self.share[(self.soc < -0.005) | (self.soc > 1.01)] = 0
        if self.share.sum() * INDEPENDENT_S < LEAST_S:
            raise InputError(
                f"{records[0].name}: the dynamic logs hold under {LEAST_S:g} s between empty and "
                "full, too little for a model; give longer logs, and check the unit of time"
            )
        knots = _temperature_knots(self.temperature_c, self.share)
        self.surfaces = Surfaces(SOC, knots, self.soc, self.temperature_c)
        # Repeating a cycle shows the same steps again, and no more of the resistance's make-up.
        self.tied = 1 / (1 + coverage.steps_near(data, self.surfaces, per_cycle=True) ** 4)
        self.expected_v = np.zeros(len(SOC))  # of the hysteresis
        if data.half_gap_v is None:
            self.expected_v = chemistry.table(self.prior, "hysteresis_v", SOC)
        self.weight = self.share / (FLOOR_V**2 + (LOADED_SHARE * self.above_ocv_v) ** 2)

    def _features(self, record: Record) -> Array:
        dt_s, mean_a = record.dt_s, record.mean_current_a
        swing = mean_a * dt_s * (2 / chemistry.HYSTERESIS_SOC / 3600 / self.data.capacity_ah)
        hysteresis, branches_a = circuit.follow(dt_s, mean_a, swing, TIME_CONSTANTS_S)
        factor = arrhenius(self.activation_k, record.temperature_c)
        currents = factor * np.array([record.current_a, *branches_a])
        return np.column_stack([np.ones(len(dt_s)), hysteresis, *currents])

    def priors(self) -> list[Prior]:
        """For the shift in OCV, the hysteresis, the fast resistances and the slow ones."""
        middle = (SOC[1:] + SOC[:-1]) / 2
        # Everything changes faster towards empty and full.
        rough = np.sqrt(np.diff(SOC) / 0.05) * (
            1 + 5 * np.exp(-middle / 0.12) + 2 * np.exp((middle - 1) / 0.03)
        )
        # The last few percent collapse under load, and so does an OCV that was guessed under load.
        steep = rough * (1 + 4 * np.exp(-middle / 0.02))
        doubt, ohm = self.data.ocv_doubt, self.typical_ohm
        wander_v = 0.005 * doubt * (steep if doubt > 1 else rough)
        # Logs with steps throughout need no guess at the resistance, which would bias the OCV.
        guess_ohm = self.expected_ohm * np.median(self.tied.min(axis=1))
        return [
            Prior(
                0.03 * doubt,
                wander_v,
                0.004 * min(doubt, 1),
                positive=False,
            ),
            Prior(0.01, 0.002 * rough, 0.002, mean=self.expected_v),
            *(
                Prior(size * ohm, 0.1 * ohm * steep, 0.2 * ohm, mean=mean)
                for size, mean in zip((3, 3, 3, 3, 1, 1), guess_ohm.T, strict=True)
            ),
        ]

    def ties(self) -> Array:
        """Where the current never steps, the resistance keeps the generic cell's proportions.

        Steady currents show only its sum, and small ones not even that. Left free, the slow
        branches would take up what is really a resistance that falls with the rate, and the fit
        would look all the better.
        """
        along = self.expected_ohm / np.linalg.norm(self.expected_ohm, axis=1, keepdims=True)
        rate = max(np.abs(r.current_a).max() for r in self.data.records) / self.data.capacity_ah
        shown = 1 - 1 / (1 + (rate / chemistry.LEAST_RATE) ** 6)
        across = np.eye(along.shape[1]) - shown * along[:, :, None] * along[:, None, :]
        across = np.pad(across, [(0, 0), (SERIES, 0), (SERIES, 0)])
        visited = self.surfaces.gather(self.share) > 0  # elsewhere the nearest data carry on
        precision = (visited * self.tied / (TIED * self.typical_ohm)) ** 2
        return np.asarray(across[:, None] * precision[:, :, None, None])

    def _tables(self, weight: Array) -> Array:
        normal = self.surfaces.normal(self.features, self.above_ocv_v, weight)
        return self.surfaces.solve(normal, self.priors(), self.ties())

    def solve(self) -> Array:
        """The tables. Reweights for next time: loaded samples and outliers count less."""
        tables = self._tables(self.weight)
        terms = self.surfaces.evaluate(tables, self.features)
        error_v, size_v = self.above_ocv_v - terms.sum(1), np.abs(terms[:, SERIES:]).sum(1)
        self.weight = self.share / (FLOOR_V**2 + (LOADED_SHARE * size_v) ** 2 + error_v**2 / 4)
        if self.data.half_gap_v is None:
            return tables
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
            terms = self.surfaces.evaluate(self._tables(self.weight * (fold != k)), self.features)
            error_v[fold == k] = (self.above_ocv_v - terms.sum(1))[fold == k]
        return error_v


def _share(record: Record, capacity_ah: float) -> Array:
    """What each sample counts for. A first one at rest stands for the rest before the test."""
    share = np.minimum(record.dt_s, 30) / INDEPENDENT_S
    share[0] = 0.3 * (abs(record.current_a[0]) < 0.01 * capacity_ah)
    return share


def _temperature_law(data: Dataset, usual_ohm: float) -> tuple[float, float]:
    """Activation temperature and resistance at 25 °C, from the response to current steps."""
    pairs = [
        (chemistry.telling_resistance(r, data.capacity_ah), np.median(r.temperature_c))
        for r in data.records
    ]
    ohm, temperature_c = np.array([pair for pair in pairs if pair[0] > 0]).reshape(-1, 2).T
    if not len(ohm):
        return chemistry.USUAL_ACTIVATION_K, usual_ohm
    activation_k = chemistry.USUAL_ACTIVATION_K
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
