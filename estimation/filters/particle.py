"""A particle filter: sampling, importance weighting, and resampling on the effective size.

Two usual remedies keep the cloud alive where states have almost no process noise: resampled
particles are jittered by a kernel that preserves mean and covariance (Liu and West), and a
reading that would leave almost no particle standing is given less weight.
"""

from statistics import NormalDist
from typing import Any

import numpy as np
from pydantic import Field

from cellgraph.common.samples import Array
from cellgraph.estimation.filters import base
from cellgraph.estimation.filters.algebra import cholesky
from cellgraph.estimation.native.frame import Frame, output, prepare, transition
from cellgraph.estimation.native.jit import compiled
from cellgraph.estimation.native.lanes import Sheet, any_lane, lane, matrix, sqrt, where
from cellgraph.estimation.splitmix import splitmix

PARTICLES, RESAMPLE_BELOW, LEAST_EFFECTIVE, JITTER = range(4)  # of s.settings
# Rows of s.kept. The last mean and variances follow, then the weights, then the particles.
STREAM, STEPS, RESAMPLED, HEADER = range(4)
QUANTILE_BITS = 12


@compiled
def _mix(z: np.uint64) -> np.uint64:
    """Numbers made from a counter do not depend on how systems are grouped."""
    return splitmix(np.uint64(0), z)


@compiled
def _key(kept: Sheet, purpose: int) -> np.uint64:
    return _mix(_mix(np.uint64(kept[STREAM])) + np.uint64(3 * kept[STEPS] + purpose))


@compiled
def _normals(s: Frame, out: Sheet, size: int, purpose: int) -> None:
    quantiles = s.table
    for c in range(s.count):
        key, own = _key(lane(s.kept, c), purpose), lane(out, c)
        for i in range(size):
            own[i] = quantiles[_mix(key + np.uint64(i)) >> np.uint64(64 - QUANTILE_BITS)]


@compiled
def _reshape(s: Frame, count: int, last: Sheet, weights: Sheet, cloud: Sheet) -> None:
    """Follow what the model did to x and cov; jitter after resampling; draw anew on a reset."""
    n, factor, noise, reset = s.n, s.factor, s.points, s.reset[0]
    jitter = where(reset, 1.0, s.kept[RESAMPLED] * s.settings[JITTER])
    drawn = any_lane(jitter)
    if drawn:
        cholesky(s.cov, factor, n)
        _normals(s, noise, count * n, 0)
    for i in range(n):
        stretch = sqrt((1.0 - jitter * jitter) * s.cov[i, i] / last[1, i])
        for p in range(count):
            offset = where((stretch < np.inf) * stretch, stretch * (cloud[p, i] - last[0, i]), 0.0)
            for j in range(i + 1 if drawn else 0):
                offset += where(jitter, jitter * factor[i, j] * noise[p, j], 0.0)
            cloud[p, i] = s.x[i] + offset
    for p in range(count):
        weights[p] = where(reset, 1 / count, weights[p])


@compiled
def _moments(values: Sheet, weights: Sheet, count: int, size: int, mean: Sheet, cov: Sheet) -> None:
    for i in range(size):
        total = 0.0
        for p in range(count):
            total += weights[p] * values[p, i]
        mean[i] = total
        for j in range(i + 1):
            total = 0.0
            for p in range(count):
                total += weights[p] * (values[p, i] - mean[i]) * (values[p, j] - mean[j])
            cov[i, j] = cov[j, i] = total


@compiled
def _weigh(weights: Sheet, misfit: Sheet, trial: Sheet, count: int, least: float) -> float:
    """Multiply in one system's likelihoods. Gives the effective number of particles."""
    best, sharpness = np.inf, 0.5
    for p in range(count):
        best = min(best, misfit[p])
    for _ in range(60):
        total = squares = 0.0
        for p in range(count):
            weight = trial[p] = weights[p] * np.exp(sharpness * (best - misfit[p]))
            total, squares = total + weight, squares + weight * weight
        if squares > 0 and total * total >= least * squares:
            for p in range(count):
                weights[p] = trial[p] / total
            return total * total / squares
        sharpness *= 0.25
    return 0.0


@compiled
def _resample(weights: Sheet, cloud: Sheet, spare: Sheet, count: int, n: int, start: float) -> None:
    """Systematic resampling of one system."""
    chosen, reached = 0, weights[0]
    for p in range(count):
        while reached < (p + start) / count and chosen < count - 1:
            chosen += 1
            reached += weights[chosen]
        for i in range(n):
            spare[p, i] = cloud[chosen, i]
    for p in range(count):
        weights[p] = 1 / count
    for i in range(count * n):
        cloud[i] = spare[i]


class Particle(base.Filter):
    class Settings(base.Settings):
        particles: int = Field(default=500, ge=10, le=100_000)
        resample_below: float = Field(default=0.5, gt=0, le=1)  # effective share of the particles
        least_effective: float = Field(default=0.1, ge=0, lt=1)  # 0 takes every reading in full
        jitter: float = Field(default=0.3, ge=0, le=1)  # of the cloud's standard deviation
        seed: int = Field(default=0, ge=0, lt=2**24)

    def __init__(self, system: base.System, settings: Any) -> None:
        super().__init__(system, settings)
        count = self.points = settings.particles
        self._seed = settings.seed
        least = min(settings.least_effective, 0.9 * settings.resample_below)
        self.settings = [count, settings.resample_below * count, least * count, settings.jitter]
        self.work = (2, count)
        size = 2**QUANTILE_BITS
        quantiles = np.array([NormalDist().inv_cdf((i + 0.5) / size) for i in range(size)])
        self.table = quantiles / quantiles.std()

    def kept(self, identities: Array) -> Array:
        n = len(self.system.states)
        rows = np.zeros((HEADER + 2 * n + self.points * (1 + n), len(identities)))
        rows[STREAM] = identities + 2**24 * self._seed
        return rows

    @staticmethod
    def step(s: Frame) -> None:
        n, m, kept, count = s.n, s.m, s.kept, int(s.settings[PARTICLES])
        last, weights = matrix(kept, HEADER, n), matrix(kept, HEADER + 2 * n, 1)
        cloud = matrix(kept, HEADER + 2 * n + count, n)
        misfit, trial, moved, noise = s.work, matrix(s.work, count, 1), s.moved, s.points
        kept[STEPS] += 1.0
        _reshape(s, count, last, weights, cloud)

        prepare(s, s.x)
        transition(s, cloud, moved, count)
        _normals(s, noise, count * n, 1)
        for i in range(n):
            deviation = sqrt(s.q[i])
            for p in range(count):
                cloud[p, i] = moved[p, i] + deviation * noise[p, i]

        output(s, cloud, s.seen, count)
        _moments(s.seen, weights, count, m, s.predicted, s.joint)
        s.spread[0] = s.joint[0] + s.r[0]
        for p in range(count):
            total = 0.0
            for a in range(m):
                error = s.y[a] - s.seen[p, a]
                total += where(abs(error) < np.inf, error * error / s.r[a], 0.0)
            misfit[p] = total
        for c in range(s.count):
            own = lane(weights, c), lane(misfit, c), lane(trial, c)
            effective = _weigh(*own, count, s.settings[LEAST_EFFECTIVE])
            lane(kept, c)[RESAMPLED] = effective < s.settings[RESAMPLE_BELOW]

        _moments(cloud, weights, count, n, s.x, s.cov)
        for i in range(n):
            last[0, i], last[1, i] = s.x[i], s.cov[i, i]
        for c in range(s.count):
            if lane(kept, c)[RESAMPLED]:
                start = _key(lane(kept, c), 2) / 2.0**64
                _resample(lane(weights, c), lane(cloud, c), lane(moved, c), count, n, start)
