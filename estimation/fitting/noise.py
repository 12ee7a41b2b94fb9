"""How wrong the model is, and for how long, from its residuals on data that it did not fit."""

import numba
import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting import chemistry
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.surface import Surfaces

FOLDS = 4
SAME_TEMPERATURE_C = 6.0
SAME_RATE = 3.0  # faster logs cannot stand in for the only slow one
STRETCH = 0.08  # of SOC, left out at a time from a log that has no twin
LASTING_S = 60.0
# Another cell of the same type differs by at least this much, however good the fit.
LEAST_V, LEAST_SOC, LEAST_LOAD_ERROR = 0.002, 0.003, 0.03
# Towards empty the resistance climbs, and earlier in the cold. Where no log went, the model cannot
# know how steeply: it may be wrong by its own size within CLIMB_SOC.
CLIMB_BELOW, CLIMB_SOC, CLIMB_PER_C, MOST_LOAD_ERROR = 0.3, 0.04, 0.005, 3.0


@numba.njit(cache=True)
def lag(dt_s: Array, values: Array, time_constant_s: float) -> Array:
    """A first-order low-pass filter that starts from 0."""
    out, value = np.empty(len(values)), 0.0
    for k in range(len(values)):
        out[k] = value = values[k] + (value - values[k]) * np.exp(-dt_s[k] / time_constant_s)
    return out


def folds(records: list[Record]) -> Array:
    """Each sample's fold: whole logs where another is like it, else stretches."""
    temperature_c = np.array([np.median(record.temperature_c) for record in records])
    reach = np.array([np.ptp(record.soc) for record in records])
    rank = np.argsort(np.argsort(temperature_c, kind="stable"))
    rate = np.array([np.mean(np.abs(record.current_a)) for record in records])
    parts = []
    for k, record in enumerate(records):
        twins = (np.abs(temperature_c - temperature_c[k]) < SAME_TEMPERATURE_C) & (
            reach > 0.6 * reach[k]
        )
        twins &= rate < SAME_RATE * rate[k]
        if np.any(twins & (rank % FOLDS != rank[k] % FOLDS)):
            parts.append(np.full(len(record.soc), rank[k]))
        else:
            parts.append(np.floor(np.clip(record.soc, 0, 0.999) / STRETCH).astype(int))
    return np.concatenate(parts) % FOLDS


def error_tables(
    data: Dataset, surfaces: Surfaces, error_v: Array, size_v: Array, share: Array
) -> dict[str, Array]:
    """The noise settings of the `rc` model. `size_v` is the size of the overpotential."""
    dt_s = np.concatenate([np.r_[1e9, record.dt_s[1:]] for record in data.records])
    lasting_v, load_v = lag(dt_s, error_v, LASTING_S), lag(dt_s, size_v, LASTING_S)
    shape = (len(surfaces.socs), len(surfaces.temperatures))
    ones = np.ones((len(share), 1))

    def local_mean(values: Array, weight: Array, fallback: float) -> Array:
        """Around each knot, tending to `fallback` where there are few data."""
        return (surfaces.around(weight * values) + 0.3 * fallback) / (surfaces.around(weight) + 0.3)

    # Expectation maximisation for: variance = ocv_error_v² + (load_error × load_v)².
    ocv, load = np.full(shape, 0.005**2), np.full(shape, 0.05**2)
    # Errors beyond the generic cell's are a voltage that collapses under load, not a wrong OCV.
    most_v = chemistry.table(chemistry.prior_of(data), "ocv_error_v", surfaces.socs)
    for _ in range(6):
        at_rest = surfaces.evaluate(ocv, ones)[:, 0]
        loaded = surfaces.evaluate(load, ones)[:, 0]
        variance = at_rest + loaded * load_v**2
        surprise = np.minimum(lasting_v**2 / variance, 25)
        part = at_rest / variance
        new = []
        for own, weight in ((at_rest, share * part), (loaded, share * (1 - part))):
            typical = np.exp(np.average(np.log(own), weights=weight + 1e-12))
            new.append(local_mean(own * surprise, weight, 9 * typical) + 1e-10)
        ocv, load = np.minimum(new[0], most_v[:, None] ** 2), new[1]
    socs = surfaces.socs
    slope_v = (data.ocv(socs + 0.005) - data.ocv(socs - 0.005)) / 0.01
    ocv += LEAST_V**2 + (LEAST_SOC**2 + _miscount(data) ** 2) * slope_v[:, None] ** 2
    load += (np.minimum(_below_the_data(data, surfaces) / CLIMB_SOC, MOST_LOAD_ERROR)) ** 2
    fast_v, calm = error_v - lasting_v, size_v <= np.percentile(size_v, 20)
    return {
        "ocv_error_v": np.sqrt(ocv).T,
        "load_error": np.sqrt(load + LEAST_LOAD_ERROR**2).T,
        "fast_error": np.array(1.48 * np.median(np.abs(fast_v) / (size_v + 1e-3))).clip(0, 10),
        "noise_v": np.array(np.hypot(1.48 * np.median(np.abs(fast_v[calm])), 0.001)).clip(0, 1),
    }


def _miscount(data: Dataset) -> float:
    """How unsure the SOC labels are: half of what the count misses by in a cycle."""
    missed, cycles = 0.0, 1.0
    for record in data.records:
        missed += float(np.ptp(record.soc - record.charge_ah / data.capacity_ah))
        cycles += float(np.abs(np.diff(record.soc)).sum()) / 2
    return 0.5 * missed / max(cycles - 1, 1)


def _below_the_data(data: Dataset, surfaces: Surfaces) -> Array:
    """How far each knot is below the lowest SOC that a log reached at about its temperature."""
    ends = [(r.soc.min(), r.temperature_c[r.soc.argmin()]) for r in data.records]
    soc, temperature_c = np.transpose(ends)
    warmer_c = np.maximum(temperature_c - surfaces.temperatures[:, None], 0)
    lowest = (soc + warmer_c * CLIMB_PER_C).min(axis=1)
    return np.asarray(np.maximum(np.minimum(lowest, CLIMB_BELOW) - surfaces.socs[:, None], 0))
