"""One fit of a history: every group of cells, and the check for a cell that has been changed."""

import warnings
from dataclasses import dataclass, field

import numpy as np

from cellgraph.common.samples import Array, Indices
from cellgraph.estimation.circuit import taper
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Curve
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.smoother import Break, Smoother, Solution
from cellgraph.estimation.learning.stretches import break_scores
from cellgraph.estimation.learning.unknowns import OWN, SHARED
from cellgraph.estimation.readings.tuning import LEAP_V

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
    gain_std: float  # of its gain in the newest stretch, against that before
    slip: float  # the most that the count has of late been off by in a day, beyond its known errors
    suspect: bool  # the count has broken off in a way that no sensor's error explains
    usable: float = 1.0  # what the string gives from full to empty, over its mean cell's capacity
    # The cells whose past no longer describes them, each with the share by which it has grown.
    changed: dict[int, float] = field(default_factory=dict)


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


def fit(smoother: Smoother, afresh: bool, full_hours: float) -> Fit | Break:
    """`full_hours` is when an operator last said that the pack was full, or NaN.

    A fit that goes on from the last one ends at a change in the sensor, before any cell is blamed.
    """
    solution, rows = smoother.solution, smoother.rows
    cells, widths = len(solution.own), AFRESH if afresh else tuning.ANNEALING
    joint = np.unique(np.linspace(0, cells - 1, tuning.JOINT_CELLS).round().astype(int))
    if smoother.prior.chemistry.flat and _find_channel_offsets(smoother):
        widths = AFRESH
    covariance = smoother.fit(joint, True, widths)
    suspect = not afresh and smoother.likeliest_break.score > tuning.STRETCH_SCORE
    if suspect and smoother.likeliest_break.is_plausible:
        return smoother.likeliest_break
    if changed := {} if suspect else _forget_changed(smoother, joint):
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
    offset_std, gain_std = np.sqrt(np.diag(covariance)[[unknowns.DRIFT.start, unknowns.LATER_GAIN]])
    days_ago = np.interp(
        rows[-1, column.HOURS] - 24 * np.arange(4),
        rows[:, column.HOURS],
        np.r_[0, smoother.slipped.cumsum()],
    )
    slip = float(np.abs(np.diff(days_ago)).max())
    empty = np.zeros((4, cells))
    found = Fit(
        curve,
        empty[0],
        empty[1],
        empty[2],
        empty[3],
        offset_std,
        gain_std,
        slip,
        suspect,
        changed=changed,
    )
    _note(found, smoother, joint, covariance[SHARED:, SHARED:])

    others = np.setdiff1d(np.arange(cells), joint)
    for first in range(0, len(others), tuning.JOINT_CELLS):
        group = others[first : first + tuning.JOINT_CELLS]
        own = np.pad(smoother.fit(group, False, widths), (0, 1))
        own[-1, -1] = covariance[-1, -1]
        found.changed |= _forget_changed(smoother, group)
        _note(found, smoother, group, own)
    size = np.exp(solution.own[:, unknowns.CAPACITY])
    room = (1 - found.z) * size  # the cell with the least is the first to be full
    found.usable = float((size - room).min() + room.min())
    return found


def _find_channel_offsets(smoother: Smoother) -> bool:
    """On a flat curve, only its channel keeps a cell's voltage apart while the charge moves far.

    The iterations alone would take that for a SOC on a knee, and never leave it.
    """
    own, count = smoother.solution.own, smoother.rows[::-1, column.COUNT]
    span = np.maximum.accumulate(count) - np.minimum.accumulate(count)
    (back,) = np.nonzero(span > tuning.CHANNEL_SPAN * np.exp(smoother.expected.size))
    if len(own) < 3 or not len(back):
        return False
    first = len(count) - 1 - back[0]
    with warnings.catch_warnings(action="ignore"):  # of cells that have no readings
        recent_v = smoother.cells[column.VOLTAGE, first:] - own[:, unknowns.READING]
        apart_v = recent_v - np.nanmedian(recent_v, axis=1, keepdims=True)
        low_v, middle_v, high_v = np.nanpercentile(apart_v, [15, 50, 85], axis=0)
    (off,) = np.nonzero((np.abs(middle_v) > LEAP_V) & (high_v - low_v < np.abs(middle_v) / 3))
    for cell in off:
        reading_v = own[cell, unknowns.READING] + middle_v[cell]
        smoother.cells[: column.BLED, :first, cell] = np.nan
        own[cell] = np.median(own, axis=0)
        own[cell, unknowns.READING] = reading_v
    return bool(len(off))


def _fix_gauge(covariance: Array, cells: int) -> Array:
    """Condition on the string's mean charge and mean capacity, which the registration decides."""
    own = SHARED + OWN * np.arange(cells)
    gauge = np.zeros((len(covariance), 3))
    gauge[-2, 0] = gauge[unknowns.SIZE, 2] = 1.0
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


def _forget_changed(smoother: Smoother, group: Indices) -> dict[int, float]:
    """Drop the past of each cell whose capacity has become another, as by a replacement.

    A score test finds the cell and the row. A fit of the rows since then has to confirm it.
    """
    if len(smoother.solution.own) < 3:  # else there are no others to compare it with
        return {}
    score, information = smoother.capacity_score
    statistic = break_scores(score, information, 1.0)
    left, changed = (smoother.misfit, smoother.residual_v), {}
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
        change = float(solution.own[cell, unknowns.CAPACITY] - before[1][unknowns.CAPACITY])
        if abs(change) > max(tuning.CHANGE, 3 * np.sqrt(variance)):
            changed[cell] = change
        else:
            smoother.cells[:, :, cell], solution.own[cell] = before
            expected.capacity[cell], expected.capacity_std[cell] = prior
    smoother.misfit, smoother.residual_v = left
    return changed
