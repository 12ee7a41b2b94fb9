"""Fits the whole history at once: robust Gauss-Newton with priors, from the last solution.

Each row has two states: the string's true charge, which follows the count as a random walk, and a
voltage error that all cells share. With the second, sixteen cells are no more evidence about the
curve than one, while the differences between them stay sharp.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from cellgraph.common.samples import Array, Indices
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.normal_equations import STATES, NormalEquations, Terms
from cellgraph.estimation.learning.prediction import Circuit, Linearised, bracket
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.rows import Rows
from cellgraph.estimation.learning.stretches import Stretch, candidates
from cellgraph.estimation.learning.unknowns import OWN, SHARED
from cellgraph.estimation.readings.tuning import STEADY_RATE

CHARGE, ERROR = range(STATES)


def student(squared: Array, freedom: float = tuning.STUDENT) -> Array:
    """The weight of a residual whose square is this many variances."""
    return np.asarray((freedom + 1) / (freedom + squared))


@dataclass
class Solution:
    shared: Array  # (SHARED,)
    own: Array  # (cells, OWN)
    states: Array  # (rows, STATES); the error is in volts
    knots: Array  # of the cells' offsets, in the variance that they have gathered
    noise_v: Array  # std of a row's error: the string's and a cell's

    def rescale(self, factor: float) -> None:
        """The rows' currents have been multiplied by this."""
        self.states[:, CHARGE] *= factor
        self.shared[unknowns.DRIFT][:3] *= factor
        self.shared[unknowns.SIZE] += np.log(factor)
        self.shared[unknowns.PATH] -= np.log(factor)
        self.own[:, unknowns.OFFSET :] *= factor
        self.own[:, unknowns.WIRING] /= factor


@dataclass
class Expectation:
    """The parts of the prior that change from fit to fit."""

    size: float  # the logarithm of the string's capacity
    capacity: Array  # that of each cell's own factor
    capacity_std: Array
    band: float  # the least current that the sensor has shown, in C
    stretch: Stretch | None


class Break(NamedTuple):
    """The likeliest start of a new stretch, in terms of the unknowns that it would have."""

    row: int
    score: float
    earlier_drift: float = 0.0
    later_gain: float = 0.0

    @property
    def is_plausible(self) -> bool:
        most = tuning.MOST_GAIN_CHANGE
        return abs(self.earlier_drift) < tuning.MOST_BAND and 1 / most < 1 + self.later_gain < most


class Smoother:
    def __init__(
        self, prior: Prior, history: Rows, solution: Solution, expected: Expectation
    ) -> None:
        self.prior, self.history, self.solution, self.expected = prior, history, solution, expected
        self.rows, self.cells = rows, _ = history.pack, history.cells
        self.temperature_c = float(np.mean(rows[:, column.TEMPERATURE]))
        self._mean, covariance = prior.shared(self.temperature_c)
        self._mean[unknowns.SIZE], covariance[unknowns.SIZE, unknowns.SIZE] = (
            expected.size,
            tuning.SIZE_STD**2,
        )
        self._steps = np.diff(rows, axis=0)
        self._expect_count_errors(covariance)
        self._information: Array = np.linalg.inv(covariance).astype(float)
        self.likeliest_break = Break(0, 0.0)
        self._new = np.arange(len(rows)) >= len(solution.states)
        self._extend()
        self.circuit = Circuit(prior, rows, self._place_knots())
        # An unreported balancer may be pulling at its cell's and the neighbours' readings.
        self._balancing = (self.cells[column.VOLTAGE] > prior.top_v).any(axis=1)
        energy = rows[:, column.STEPS]
        parts = np.array_split(np.arange(len(rows)), min(tuning.STEP_ROWS, len(rows)))
        best = np.array([part[energy[part].argmax()] for part in parts])
        self._stepped = best[energy[best] > STEADY_RATE**2]

    def _expect_count_errors(self, covariance: Array) -> None:
        """The count's error in each step is linear in these unknowns."""
        steps, stretch, band = self._steps, self.expected.stretch, self.expected.band / 2 + 1e-6
        later = self.rows[1:, column.HOURS] >= (stretch.hours if stretch else np.inf)
        earlier_hours = steps[:, column.COUNTED_HOURS] * ~later * bool(stretch)
        totals = steps[:, column.DRIFTS : column.DRIFTS + 4]
        self._drifts = np.column_stack([totals, earlier_hours, later * steps[:, column.COUNT]])
        errors = unknowns.COUNT_ERRORS
        std = np.array([tuning.OFFSET_RATE, band, band, tuning.CHARGE_GAIN_STD, 1e-6, 1e-6])
        std[0] = np.hypot(std[0], self.solution.shared[unknowns.DRIFT.start] / 2)  # a heavy tail
        if stretch:
            std[4:] = 5 * tuning.OFFSET_RATE, stretch.gain_std + 1e-6
            self._mean[unknowns.LATER_GAIN] = np.log(stretch.gain) - stretch.gain_guess
        covariance[errors, errors] = std**2

    def _extend(self) -> None:
        """Start the new rows from the count."""
        solution, known = self.solution, len(self.solution.states)
        moved = self._steps[:, column.COUNT] + self._drifts @ solution.shared[unknowns.COUNT_ERRORS]
        charge = solution.states[-1, CHARGE] + np.cumsum(moved[known - 1 :])
        solution.states = np.vstack([solution.states, np.column_stack([charge, 0 * charge])])

    def _place_knots(self) -> tuple[Indices, Array]:
        """Evenly in variance, so that they crowd where a balancer may have worked."""
        per_day, per_hour = tuning.CELL_WALK
        clock = (
            per_day**2 * self.rows[:, column.HOURS] / 24
            + per_hour**2 * self.rows[:, column.FULL_HOURS]
        )
        solution, knots = self.solution, np.linspace(clock[0], clock[-1] + 1e-9, tuning.DRIFT_KNOTS)
        below, share = bracket(solution.knots, knots)
        offsets = solution.own[:, unknowns.OFFSET :]
        offsets[:] = offsets[:, below] * (1 - share) + offsets[:, below + 1] * share
        solution.knots = knots
        return bracket(knots, clock)

    def fit(self, group: Indices, joint: bool, widths: tuple[float, ...]) -> Array:
        """An iteration for each of `widths`, by which the new rows' SOC may still be off.

        With `joint` all unknowns move; else only those of the cells in `group`. Gives the
        covariance of the unknowns that moved, then of the mean charge and the last row's.
        """
        solution, first = self.solution, SHARED * joint
        for iteration, width in enumerate(widths):
            equations = NormalEquations(first + OWN * len(group), len(self.rows) * joint)
            self._add_readings(equations, group, joint, width)
            self._add_cell_priors(equations, group, first)
            if joint:
                count = self._add_string_priors(equations, width)
            step, states = equations.solve()
            if joint and not iteration:  # before the new rows can be explained away
                self._seek_break(equations, *count)
            own = step[first:].reshape(-1, OWN)
            factors = np.r_[own[:, unknowns.RESISTANCE], step[unknowns.PATH] if joint else []]
            length = min(1.0, 0.7 / (np.abs(factors).max() + 1e-9))  # exponentials overshoot
            solution.own[group] += length * own
            if joint:
                solution.shared += length * step[:SHARED]
                solution.states += length * states
        sums = np.zeros((len(self.rows), STATES, 2))
        sums[:, CHARGE, 0], sums[-1, CHARGE, 1] = 1 / len(self.rows), 1.0
        return equations.covariance(sums.reshape(-1, 2))

    def _seek_break(self, equations: NormalEquations, weight: Array, off: Array) -> None:
        if not len(first := candidates(self.rows[:, column.HOURS])):
            return
        later, steps = np.arange(1, len(self.rows))[:, None] >= first, self._steps
        tried = [steps[:, [column.COUNTED_HOURS]] * later, steps[:, [column.COUNT]] * later]
        by = unknowns.COUNT_ERRORS, -self._drifts
        found = equations.try_in_chain(CHARGE, weight, off, by, -np.hstack(tried))
        value, std = np.reshape(found, (2, 2, -1))
        # Only what exceeds a sensor's usual wandering counts.
        usual = np.array([[tuning.OFFSET_RATE / 4], [np.log(tuning.LEAST_GAIN_CHANGE) / 4]])
        score = (np.maximum(np.abs(value) - usual, 0.0) / std) ** 2
        kind, place = np.unravel_index(score.argmax(), score.shape)
        sizes = (0.0, value[kind, place]) if kind else (-value[kind, place], 0.0)
        self.likeliest_break = Break(int(first[place]), float(score[kind, place]), *sizes)

    def forget(self, cell: int, first_row: int) -> None:
        """The cell is another from this row on."""
        self.cells[: column.BLED, :first_row, cell] = np.nan
        self.solution.own[cell] = 0.0
        self.expected.capacity[cell], self.expected.capacity_std[cell] = (
            0.0,
            tuning.NEW_CELL_STD,
        )
        self._new[first_row:] = True

    def soc(self, group: Indices) -> Array:
        solution = self.solution
        bled = self.cells[column.BLED][:, group]
        charge = solution.states[:, CHARGE]
        return self.circuit.soc(solution.shared, charge, solution.own[group], bled)

    def _add_readings(
        self, equations: NormalEquations, group: Indices, joint: bool, width: float
    ) -> None:
        solution, rows = self.solution, self.rows
        shared, own, soc = solution.shared, solution.own[group], self.soc(group)
        std = np.hypot(tuning.SOC_ERROR, rows[:, column.SPAN] / 8) + width * np.where(
            self._new, 1, 0.2
        )
        reach_v = np.hypot(*solution.noise_v) * (2 + 20 * rows[:, column.LOAD])
        voltage_v = self.cells[column.VOLTAGE][:, group]
        found = self.circuit.linearise(shared, own, soc, voltage_v, (reach_v, std))
        unsettled = 1 - rows[:, column.SETTLED] / 2
        hysteresis_v = np.interp(soc.mean(axis=1), unknowns.MEDIUM, shared[unknowns.HYSTERESIS])
        self.load_std_v = np.hypot(
            tuning.LOAD_ERROR * found.drop_v.mean(axis=1), unsettled * hysteresis_v
        )
        residual_v = found.residual_v - solution.states[:, ERROR, None]
        variance = solution.noise_v[1] ** 2 + (found.slope_v * std[:, None]) ** 2
        variance += (0.1 * tuning.LOAD_ERROR * found.drop_v) ** 2
        variance += tuning.BALANCER_STD_V**2 * self._balancing[:, None]
        self.misfit = residual_v**2 / variance
        # A cell that the model suits less than the others teaches less, and gets wider bounds.
        known = np.isfinite(self.misfit)
        typical = np.minimum(self.misfit, 9).sum(axis=0, where=known) / (known.sum(axis=0) + 1)
        variance *= np.maximum(2 * typical, 1.0)
        self.residual_v = residual_v
        size_v = np.minimum(np.abs(residual_v), 0.02).sum(axis=0, where=known) / (
            known.sum(axis=0) + 1
        )
        self._unexplained_v = np.maximum(size_v - 1.5 * np.median(size_v), 0.0)
        weight = student(residual_v**2 / variance) / variance
        by_size = found.slope_v * (1 - soc)
        self.capacity_score = np.nan_to_num([weight * by_size * residual_v, weight * by_size**2])
        by_state = (found.per_charge, 1.0) if joint else None
        equations.add_readings(_terms(found, joint), residual_v, weight, by_state)

        if len(which := self._stepped):
            energy = rows[which, column.STEPS, None]
            steps = rows[which, column.STEPS : column.SECONDS] / energy
            found = self.circuit.overpotential(shared, own, soc[which], steps, which)
            residual = self.cells[column.STEP_V][which][:, group] / energy + found.residual_v
            variance = (tuning.STEP_ERROR * found.drop_v) ** 2 + 0.002**2 / energy
            weight = student(residual**2 / variance) / variance
            equations.add_readings(_terms(found, joint), residual, weight)

    def _add_cell_priors(self, equations: NormalEquations, group: Indices, first: int) -> None:
        """Heavy-tailed, because the one cell that differs is what an owner is looking for."""
        solution, expected, prior = self.solution, self.expected, self.prior
        own = solution.own[group]
        total = prior.resistances(solution.shared).sum()
        # A cell that has lost lithium has its plateau's steps further up; a smaller one has not.
        lost = prior.chemistry.lost_lithium * own[:, unknowns.CAPACITY]
        unlike_v = np.hypot(own[:, unknowns.DEVIATION].std(axis=1), self._unexplained_v)
        unlike_v = np.minimum(unlike_v, tuning.DEVIATION_STD_V[1])
        mean, std = np.zeros((2, *own.shape))
        mean[:, unknowns.CAPACITY], mean[:, unknowns.SHIFT] = expected.capacity[group], lost
        std[:, unknowns.CAPACITY] = expected.capacity_std[group]
        std[:, unknowns.SHIFT] = np.sqrt(
            own[:, unknowns.CAPACITY] ** 2 / 4
            + 0.002**2
            + (unlike_v / tuning.DEVIATION_PER_SHIFT_V) ** 2
        )
        std[:, unknowns.READING] = tuning.READING_STD_V
        std[:, unknowns.RESISTANCE] = tuning.CELL_RESISTANCE_STD
        std[:, unknowns.WIRING] = tuning.WIRING_STD * total
        # One scale for all of a cell's knots: a curve that differs does so throughout.
        std[:, unknowns.DEVIATION] = np.hypot(tuning.DEVIATION_STD_V[0], unlike_v)[:, None]
        std[:, unknowns.OFFSET] = tuning.CELL_SOC_STD
        std[:, unknowns.OFFSET + 1 :] = np.sqrt(solution.knots[1] - solution.knots[0])
        if len(solution.own) == 1:  # a lone cell is the string
            std[:] = 1e-5
        picks = np.eye(OWN)  # the priors are on each unknown, but on the offset's increments
        picks[unknowns.OFFSET + 1 :, unknowns.OFFSET : -1] -= np.eye(tuning.DRIFT_KNOTS - 1)
        residual = mean - own @ picks.T
        weight = student((residual / std) ** 2) / std**2
        larger = residual[:, unknowns.CAPACITY] < 0  # cells fail by getting smaller
        weight[larger, unknowns.CAPACITY] = std[larger, unknowns.CAPACITY] ** -2
        lower = own[:, unknowns.WIRING] < 0  # no cable takes resistance away
        weight[lower, unknowns.WIRING] = 4 / std[lower, unknowns.WIRING] ** 2
        index = first + np.arange(own.size).reshape(own.shape)
        equations.dense[index[:, :, None], index[:, None]] += picks.T * weight[:, None] @ picks
        equations.dense[index, -1] += weight * residual @ picks

    def _add_string_priors(self, equations: NormalEquations, width: float) -> tuple[Array, Array]:
        """Gives the weights and the residuals of the count's steps."""
        solution, steps = self.solution, self._steps
        equations.add_prior(np.arange(SHARED), self._information, self._mean - solution.shared)
        charge, error_v = solution.states.T
        off = (
            steps[:, column.COUNT]
            + self._drifts @ solution.shared[unknowns.COUNT_ERRORS]
            - np.diff(charge)
        )
        variance = steps[:, column.COUNT_VARIANCE] + steps[:, column.GAP_VARIANCE] + 1e-10
        variance += (tuning.BAND_WALK * self.expected.band) ** 2 * steps[:, column.ZERO_HOURS]
        variance += (
            tuning.CELL_WALK[1] ** 2 * steps[:, column.FULL_HOURS]
        )  # a balancer burns charge
        gap = steps[:, column.GAP_VARIANCE] > 1e-8
        variance += gap * self._new[1:] * (2 * width) ** 2
        jumps = off**2 / variance
        self.slipped = np.where(gap, 0.0, off)  # what the count has been off by, in each step
        trust = np.where(gap, student(jumps, 1.0), student(jumps)) / variance
        equations.add_chain(CHARGE, 1.0, trust, off, (unknowns.COUNT_ERRORS, -self._drifts))
        equations.band[0, CHARGE] += 1.0  # so that a history without a voltage has a solution

        std_v = np.hypot(solution.noise_v[0], self.load_std_v)
        std_v /= np.sqrt(np.minimum(student((error_v / std_v) ** 2), 1.0))
        same = np.exp(-1 / tuning.ERROR_ROWS)
        kept = same * std_v[1:] / std_v[:-1]
        weight = 1 / (std_v[1:] ** 2 * (1 - same**2))
        equations.add_chain(ERROR, kept, weight, kept * error_v[:-1] - error_v[1:], None)
        equations.band[0, ERROR] += std_v[0] ** -2
        equations.border[ERROR, -1] -= error_v[0] * std_v[0] ** -2
        return trust, off

    def update_noise(self) -> None:
        """Take the errors' sizes from what the fit has left, for the next one."""
        error_v, known = self.solution.states[:, ERROR], np.isfinite(self.residual_v)
        if known.any():
            own_v = 3 * np.median(np.abs(self.residual_v[known]))
            least_v = tuning.LEAST_SHARED_V, tuning.LEAST_OWN_V
            self.solution.noise_v = np.maximum([2 * np.median(np.abs(error_v)), own_v], least_v)


def _terms(found: Linearised, joint: bool) -> Terms:
    first = SHARED * joint + OWN * np.arange(found.residual_v.shape[1])
    return found.shared * joint + [(first + index, value) for index, value in found.own]
