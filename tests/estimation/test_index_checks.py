"""A user's model or estimator with a wrong index is refused, or stops: it never runs on."""

import numpy as np
import pytest
from circuits import cell_for, drive

from cellgraph.common.errors import InputError
from cellgraph.estimation.filters.base import Filter
from cellgraph.estimation.models.base import Model, compiled
from cellgraph.estimation.native.frame import prepare, transition
from cellgraph.estimation.options import Options
from cellgraph.estimation.soc.estimator import SocEstimator

CELL = cell_for("advisor")


class Counting(Model):
    """Sound, until it has seen 100 samples."""

    memory = ("samples",)

    def resistance_ohm(self, soc, temperature_c, horizon_s):
        return np.full(np.shape(soc), 0.005)

    @staticmethod
    @compiled
    def start(p, u, x, cov, m):
        x[0], cov[0, 0] = 0.45, 0.01

    @staticmethod
    @compiled
    def prepare(p, u, x, m, k, q, r):
        q[0], r[0] = 0.0, 1.0

    @staticmethod
    @compiled
    def transition(p, u, k, x, out):
        out[0] = x[0]

    @staticmethod
    @compiled
    def output(p, u, k, x, out):
        out[0] = 3.7

    @staticmethod
    @compiled
    def finish(p, u, k, x, cov, m, error, out):
        m[0] += 1
        out[0] = m[int(m[0] > 100)]


class Forgetful(Counting):
    memory = ()


class Greedy(Filter):
    @staticmethod
    def step(s):
        prepare(s, s.x)
        transition(s, s.points, s.moved, 1000)


def build(**classes):
    return SocEstimator(CELL, 1, Options(**{k: f"{__name__}:{v}" for k, v in classes.items()}))


def test_memory_that_was_not_declared_is_refused_with_its_line():
    with pytest.raises(InputError, match=r"in `m\[0\] \+= 1`.* memory \(0\)"):
        build(model="Forgetful")


def test_an_estimator_may_not_hand_the_model_more_points_than_it_has():
    with pytest.raises(InputError, match="must hold its rows"):
        build(estimator="Greedy")


def test_the_trial_leaves_no_trace_and_a_later_wrong_index_stops_the_run():
    samples, _ = drive(CELL, 101)
    estimator = build(model="Counting")
    counted = estimator.run(samples[:100])[:, estimator.fields.index("resistance_ohm"), 0]
    assert counted.tolist() == list(range(1, 101))
    with pytest.raises(IndexError, match=r"m\[0\] > 100"):
        estimator.run(samples[100:])
