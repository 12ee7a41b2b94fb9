"""Changing one state of the `rc` model from outside the Kalman filter."""

from cellgraph.estimation.models.base import View
from cellgraph.estimation.models.rc.slots import N
from cellgraph.estimation.native.jit import compiled


@compiled
def decorrelate(cov: View, i: int, variance: float) -> None:
    """Make state i independent of the others."""
    for j in range(N):
        cov[i, j] = cov[j, i] = 0.0
    cov[i, i] = variance


@compiled
def revise(x: View, cov: View, i: int, mean: float, variance: float) -> None:
    """Give state i a new mean and variance, and let the others follow as they are correlated.

    A variance that grows is process noise. It is the state's own, and no news of the others:
    passed on to them again and again, it would make them diverge.
    """
    own = cov[i, i]
    if own > 1e-20:
        narrowed = min(variance, own)
        for a in range(N):
            if a != i:
                share = cov[a, i] / own
                x[a] += share * (mean - x[i])
                for b in range(a + 1):
                    if b != i:
                        cov[a, b] += share * cov[b, i] / own * (narrowed - own)
                        cov[b, a] = cov[a, b]
        for a in range(N):
            cov[a, i] = cov[i, a] = cov[a, i] * narrowed / own
    x[i], cov[i, i] = mean, variance
