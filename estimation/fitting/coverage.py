"""What the logs cannot show. Held-out logs share that blind spot, so the prior's errors stay."""

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting import chemistry
from cellgraph.estimation.fitting.noise import SAME_TEMPERATURE_C, lag
from cellgraph.estimation.fitting.records import Dataset, Record
from cellgraph.estimation.fitting.surface import Surfaces

STEP_S = 80.0  # a change in current that is faster than this counts as a step
LEAST_STEP = 0.1  # in C
REACH = 0.06  # of SOC: one step every tenth of the capacity leaves no hole


def steps_near(data: Dataset, surfaces: Surfaces, per_cycle: bool = False) -> Array:
    """The number of steps in current near each knot, in all or per cycle at that temperature."""
    steps = [_steps(record, data.capacity_ah) for record in data.records]
    if per_cycle:
        cycles = np.array([np.abs(np.diff(record.soc)).sum() / 2 for record in data.records])
        usual_c = np.array([np.median(record.temperature_c) for record in data.records])
        alike = np.abs(usual_c[:, None] - usual_c) < SAME_TEMPERATURE_C
        steps = [own / max(count, 1) for own, count in zip(steps, alike @ cycles, strict=True)]
    return surfaces.around(np.concatenate(steps), REACH)


def unstepped(data: Dataset, surfaces: Surfaces) -> Array:
    """At each knot: 1 if the current never steps near it, a half for one step, 0 for many."""
    return np.asarray(1 / (1 + steps_near(data, surfaces) ** 2))


def _steps(record: Record, capacity_ah: float) -> Array:
    """Sums to 1 over a step by the log's usual current."""
    current_a, dt_s = record.mean_current_a, record.dt_s
    moved = np.abs(current_a) * dt_s
    usual_a = max(moved @ np.abs(current_a) / (moved.sum() + 1e-9), LEAST_STEP * capacity_ah)
    fresh_a = current_a - current_a[0] - lag(dt_s, current_a - current_a[0], STEP_S)
    return np.asarray((fresh_a / usual_a) ** 2 * dt_s * (2 / STEP_S))


def kept_errors(
    data: Dataset, surfaces: Surfaces, weight: Array, drop_v: Array
) -> dict[str, Array]:
    """What to add to the measured noise settings. `weight` is each sample's in the regression."""
    prior, soc = chemistry.prior_of(data), surfaces.socs
    blind = unstepped(data, surfaces).T
    load_error = blind * chemistry.table(prior, "load_error", soc)
    ocv_error_v = np.zeros_like(blind)
    if data.source != "slow test":
        # The OCV was seen through this overpotential. Rests shrink it, and charges cancel it.
        through_v = surfaces.around(weight * drop_v) / (surfaces.around(weight) + 1e-9)
        ocv_error_v = load_error * np.abs(through_v.T)
        if data.generic:
            ocv_error_v /= np.hypot(1, ocv_error_v / chemistry.ocv_spread_v(prior, soc))
    if data.source == "nameplate":
        # Only a log that counts from a full charge can tell that the generic curve is wrong.
        counted = [np.abs(np.gradient(r.soc)) * r.anchored for r in data.records]
        unseen = np.exp(-surfaces.around(np.concatenate(counted)).sum(axis=1) / 0.02)
        ocv_error_v = np.hypot(ocv_error_v, unseen * chemistry.table(prior, "ocv_error_v", soc))
    if data.half_gap_v is None:
        side_v = blind * chemistry.table(prior, "hysteresis_v", soc)
        ocv_error_v = np.hypot(ocv_error_v, side_v)
    mostly = float(np.median(blind.min(axis=0)))
    return {
        "ocv_error_v": ocv_error_v,
        "load_error": load_error,
        "resistance_error": np.array(mostly * chemistry.circuit(prior).resistance_error),
    }
