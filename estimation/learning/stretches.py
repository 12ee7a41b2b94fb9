"""The record as stretches, each with its own errors of the current sensor.

Cells do not age in step overnight. So where all of them seem to change at one moment, a new stretch
begins, and the fit gets unknowns for how the sensor differs on its two sides. After each fit the
older rows are rewritten as today's sensor would have read them.
"""

from dataclasses import dataclass

import numpy as np

from cellgraph.common.samples import Array, Indices
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.rows import Rows


@dataclass
class Stretch:
    """The newest one. Its sensor is compared with that of the stretch before."""

    hours: float  # when it began, on the rows' clock
    when: str  # the same in words
    gain_guess: float = 0.0  # the prior of the logarithm of `gain`
    gain_std: float = 0.0
    gain: float = 1.0  # by which the current's reading has grown
    offset: float = 0.0  # in C, by which its zero has risen


def break_scores(score: Array, information: Array, least_information: float = 0.0) -> Array:
    """For each row, the score test of a parameter that differs from there on (Andrews' sup-LM)."""
    score, information = (np.cumsum(terms[::-1], axis=0)[::-1] for terms in (score, information))
    share = information / (information[0] + 1e-9)
    spread = information * (1 - share) + least_information + 1e-9
    return np.asarray((score - share * score[0]) ** 2 / spread)


def candidates(hours: Array) -> Indices:
    """The rows at which a stretch may begin. They crowd towards the end, to find one soon."""
    rows, least = len(hours), np.searchsorted(hours, hours[0] + tuning.CLOSING_H)
    back = np.geomspace(tuning.LEAST_NEW_ROWS / 2, max(rows, tuning.LEAST_NEW_ROWS), 24)
    first = np.unique(rows - np.r_[back, np.linspace(0, rows, 17)[1:]].astype(np.intp))
    return first[(first >= least) & (first <= rows - tuning.LEAST_NEW_ROWS // 2)]


def response_break(history: Rows, ohm: Array, usable: Array) -> tuple[int, float] | None:
    """The row from which the cells answer a step in the current's reading otherwise, and by which
    factor. `ohm` is each row's resistances. This needs no fit, so it is tried on every new row.
    """
    rows, energy = history.pack, history.pack[:, column.STEPS]
    expected = np.sum(rows[:, column.STEPS : column.SECONDS] * ohm, axis=1)
    answered = np.median(history.cells[column.STEP_V, :, : tuning.JOINT_CELLS], axis=1)
    (used,) = np.nonzero(usable & (expected > 0) & np.isfinite(answered) & (energy > 0))
    if len(used) < 2 * tuning.LEAST_NEW_ROWS:
        return None
    response, reach = answered[used] / expected[used], expected[used] / np.sqrt(energy[used])
    usual = _weighted_median(response, np.minimum(reach, np.median(reach)) ** 2)
    if not usual > 0:  # the steps show nothing, as where voltages and current are read apart
        return None
    noise_v = 1.5 * np.median(np.abs(response - usual) * reach)
    off = np.clip(response / usual - 1, -2.0, 1.0)
    # The error grows with the departure, so that it takes several rows to decide.
    weight = 1 / ((noise_v / reach / usual) ** 2 + (2 * tuning.STEP_ERROR) ** 2 + off**2 / 16)
    scores = break_scores(weight * off, weight)
    first = int(scores.argmax())
    if scores[first] < tuning.STRETCH_SCORE or first < tuning.LEAST_NEW_ROWS:
        return None
    before, after = (
        _weighted_median(response[side], weight[side]) for side in np.s_[:first, first:]
    )
    return (int(used[first]), after / before) if before > 0 else None


def _weighted_median(values: Array, weights: Array) -> float:
    order = np.argsort(values)
    below = np.cumsum(weights[order])
    return float(values[order][np.searchsorted(below, below[-1] / 2)])
