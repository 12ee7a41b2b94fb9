"""Simulated packs in everyday use, estimated from chemistry and nameplate alone."""

from dataclasses import dataclass

import numpy as np

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.sim.everyday.pack import simulate
from cellgraph.sim.everyday.settings import Everyday

LFP = load_cell("generic_lfp").with_capacity(100)
DAY_S = 86_400.0


def pack_log(days, **settings):
    """By default four 100 Ah LFP cells on solar, whose load takes them low now and then."""
    usual = {"cells": 4, "nameplate_ah": 100, "sample_period_s": 60, "use": 1.5, "capacity": 0.9}
    return simulate(Everyday.model_validate(usual | settings), days=days)


def recount(samples):
    samples.charge_ah, samples.uncounted_s = ChargeCounter().count(
        samples.time_s, samples.current_a
    )
    return samples


@dataclass
class Run:
    """The figures are of the last two thirds of the log."""

    log: object
    estimator: PackEstimator
    out: np.ndarray

    def __post_init__(self):
        scored = slice(len(self.out) // 3, None)
        error, self.bound = (self.out[:, 0] - self.log.soc)[scored], 3 * self.out[scored, 1]
        self.rmse, self.outside = np.sqrt(np.mean(error**2)), np.mean(np.abs(error) > self.bound)
        self.capacity_ah, self.capacity_bound_ah = self.out[-1, 2], 3 * self.out[-1, 3]
        self.capacity_error = self.capacity_ah / self.log.capacity_ah[-1] - 1
        self.covered = (
            np.abs(self.capacity_ah - self.log.capacity_ah[-1]) < self.capacity_bound_ah
        ).all()
        self.weak = (np.flatnonzero(self.out[-1, -1]) + 1).tolist()
        self.warnings = {(a.code, a.cell) for a in self.estimator.alerts() if a.active}


def follow(log, cell=LFP, **options):
    estimator = PackEstimator(cell, log.soc.shape[1], Options(**options))
    return Run(log, estimator, estimator.run(log.samples))
