"""One fit of a history: every group of cells, and the check for a cell that has been changed."""

from dataclasses import dataclass, field

import numpy as np

from cellgraph.common.samples import Array, Indices
from cellgraph.estimation.circuit import taper
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Curve
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.smoother import Smoother, Solution
from cellgraph.estimation.learning.unknowns import OWN, SHARED

AFRESH = (tuning.ANNEALING[0],) * 3 + tuning.ANNEALING  # the iterations from a poor start


@dataclass
class Fit:
    """Each std is what remains once the string's scale and position are taken as known."""

    curve: Curve
    z: Array  # each cell's position on the curve, in the last row
    z_std: Array
    capacity_std: Array
    wiring_std: Array
    offset_std: float  # of the current sensor, in C
    changed: list[int] = field(default_factory=list)  # cells whose past no longer describes them


def first_solution(prior: Prior, history: Rows, size: float) -> Solution:
    """The cell file's model, at the SOC from which the count best follows the voltage."""
    rows, cells = history.pack, history.cells.shape[2]
    rest_v = history.rest_v()
    shared = prior.shared(float(rows[:, column.TEMPERATURE].mean()))[0]
    rest_v -= rows[:, column.WIDE] * np.median(shared[unknowns.HYSTERESIS])
    starts = np.linspace(0, 1, 501)
    soc = starts[:, None] + (rows[:, column.COUNT] - rows[0, column.COUNT]) / size
    error = (rest_v - np.interp(soc, unknowns.KNOTS, shared[unknowns.OCV])) / (
        5 * prior.common_std_v
    )
    cost = np.nansum(np.log1p(error**2), axis=1) / len(rows)
    weight = np.exp(-(tuning.STUDENT + 2) * (cost - cost.min()))
    shared[unknowns.SIZE] = np.log(size)
    states = np.array([[(weight @ starts / weight.sum() - 1) * size, 0.0]])
    noise_v = 2 * np.array([tuning.LEAST_SHARED_V, tuning.LEAST_OWN_V])
    return Solution(
        shared, np.zeros((cells, OWN)), states, np.linspace(0, 1, tuning.DRIFT_KNOTS), noise_v
    )


def fit(smoother: Smoother, afresh: bool, full_hours: float) -> Fit:
    """`full_hours` is when an operator last said that the pack was full, or NaN."""
    solution, rows = smoother.solution, smoother.rows
    cells, widths = len(solution.own), AFRESH if afresh else tuning.ANNEALING
    joint = np.unique(np.linspace(0, cells - 1, tuning.JOINT_CELLS).round().astype(int))
    covariance = smoother.fit(joint, True, widths)
    if changed := _forget_changed(smoother, joint):
        covariance = smoother.fit(joint, True, tuning.ANNEALING)
    covariance = _fix_gauge(covariance, len(joint))
    smoother.update_noise()

    z = smoother.soc(joint)
    shifted = z + solution.own[joint, unknowns.SHIFT] * taper(smoother.prior.taper, z)
    on_curve = np.sort(shifted[smoother.misfit < 25])
    on_curve = on_curve if len(on_curve) else z[-1]
    low, high = np.minimum(tuning.STRAY_ROWS, (len(on_curve) - 1) // 2)
    seen = np.clip(on_curve[[low, -1 - high]], unknowns.KNOTS[0], unknowns.KNOTS[-1])
    full = np.interp(full_hours, rows[:, column.HOURS], z.max(axis=1), left=np.nan)
    ocv = solution.shared[unknowns.OCV], covariance[unknowns.OCV, unknowns.OCV]
    curve = Curve(*ocv, tuple(seen), smoother.temperature_c, float(full))
    offset_std = float(np.sqrt(covariance[unknowns.DRIFT.start, unknowns.DRIFT.start]))
    empty = np.zeros((4, cells))
    found = Fit(curve, empty[0], empty[1], empty[2], empty[3], offset_std, changed)
    _note(found, smoother, joint, covariance[SHARED:, SHARED:])

    others = np.setdiff1d(np.arange(cells), joint)
    for first in range(0, len(others), tuning.JOINT_CELLS):
        group = others[first : first + tuning.JOINT_CELLS]
        own = np.pad(smoother.fit(group, False, widths), (0, 1))
        own[-1, -1] = covariance[-1, -1]
        found.changed += _forget_changed(smoother, group)
        _note(found, smoother, group, own)
    return found


def _fix_gauge(covariance: Array, cells: int) -> Array:
    """Condition on the string's mean charge and mean capacity, which the registration decides."""
    own = SHARED + OWN * np.arange(cells)
    gauge = np.zeros((len(covariance), 2))
    gauge[-2, 0] = gauge[unknowns.SIZE, 1] = 1.0
    gauge[(own[:, None] + np.arange(unknowns.OFFSET, OWN)).ravel(), 0] = 1 / (
        cells * tuning.DRIFT_KNOTS
    )
    gauge[own + unknowns.CAPACITY, 1] = 1 / cells
    cross = covariance @ gauge
    return np.asarray(covariance - cross @ np.linalg.solve(gauge.T @ cross, cross.T))


def _note(found: Fit, smoother: Smoother, group: Indices, covariance: Array) -> None:
    """`covariance` is of these cells' own unknowns, and last of the last row's charge."""
    own, each = OWN * np.arange(len(group)), np.arange(len(group))
    z = found.z[group] = smoother.soc(group)[-1]
    by = np.zeros((len(covariance), len(group)))
    by[-1] = by[own + OWN - 1, each] = np.exp(-smoother.solution.shared[unknowns.SIZE])
    by[own + unknowns.CAPACITY, each] = 1 - z
    found.z_std[group] = np.sqrt(np.abs(np.sum(by * (covariance @ by), axis=0)))
    std = np.sqrt(np.abs(np.diag(covariance)))
    found.wiring_std[group] = std[own + unknowns.WIRING]
    # A capacity is found by comparing curves, which says little of one that has another shape.
    deviation_v = smoother.solution.own[group, unknowns.DEVIATION].std(axis=1)
    unlike = np.interp(deviation_v, tuning.UNLIKE_V, (0, tuning.NEW_CELL_STD))
    found.capacity_std[group] = np.hypot(std[own + unknowns.CAPACITY], unlike)
    found.z_std[group] = np.hypot(found.z_std[group], (1 - z) * unlike)
    offset = smoother.solution.own[:, -1]
    behind = smoother.prior.chemistry.behind_std * np.maximum(np.median(offset) - offset[group], 0)
    found.capacity_std[group] = np.hypot(found.capacity_std[group], behind)


def _forget_changed(smoother: Smoother, group: Indices) -> list[int]:
    """Drop the past of each cell whose capacity has become another, as by a replacement.

    The score test of a break (Andrews' sup-LM) finds the cell and the row. A fit of the rows since
    then has to confirm it.
    """
    if len(smoother.solution.own) < 3:  # else there are no others to compare it with
        return []
    score, information = np.cumsum(smoother.capacity_score[:, ::-1], axis=1)[:, ::-1]
    share = information / (information[0] + 1e-9)
    statistic = (score - share * score[0]) ** 2 / (information * (1 - share) + 1.0)
    left, changed = (smoother.misfit, smoother.residual_v), []
    solution, expected = smoother.solution, smoother.expected
    worst = int(statistic.max(axis=0).argmax())
    if statistic[:, worst].max() > tuning.CHANGE_SCORE:
        cell, began = int(group[worst]), int(statistic[:, worst].argmax())
        before = smoother.cells[:, :, cell].copy(), solution.own[cell].copy()
        prior = expected.capacity[cell], expected.capacity_std[cell]
        smoother.forget(cell, began)
        variance = smoother.fit(group[worst, None], False, AFRESH)[
            unknowns.CAPACITY, unknowns.CAPACITY
        ]
        change = abs(solution.own[cell, unknowns.CAPACITY] - before[1][unknowns.CAPACITY])
        if change > max(tuning.CHANGE, 3 * np.sqrt(variance)):
            changed.append(cell)
        else:
            smoother.cells[:, :, cell], solution.own[cell] = before
            expected.capacity[cell], expected.capacity_std[cell] = prior
    smoother.misfit, smoother.residual_v = left
    return changed
