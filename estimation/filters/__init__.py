"""State estimators, by name."""

from typing import TYPE_CHECKING

from cellgraph.common.imports import load_subclass

if TYPE_CHECKING:
    from cellgraph.estimation.filters.base import Filter

ESTIMATORS = {
    "coulomb": f"{__name__}.kalman:OpenLoop",
    "kf": f"{__name__}.kalman:Kalman",
    "ekf": f"{__name__}.kalman:Extended",
    "ukf": f"{__name__}.sigma:Unscented",
    "cdkf": f"{__name__}.sigma:CentralDifference",
    "qkf": f"{__name__}.sigma:Quadrature",
    "qkf5": f"{__name__}.sigma:Quadrature5",
    "pf": f"{__name__}.particle:Particle",
    "svsf": f"{__name__}.svsf:SlidingMode",
    "luenberger": f"{__name__}.luenberger:Luenberger",
    "ct-ekf": f"{__name__}.continuous:Continuous",
    "h-ekf": f"{__name__}.continuous:Hybrid",
    "luenberger-extended": f"{__name__}.luenberger:LuenbergerExtended",
    "ct-ekf-extended": f"{__name__}.continuous:ContinuousExtended",
    "h-ekf-extended": f"{__name__}.continuous:HybridExtended",
}


def filter_class(name: str) -> type["Filter"]:
    """A shipped estimator, or a user's own named as `package.module:Class`."""
    from cellgraph.estimation.filters.base import Filter

    return load_subclass(name, ESTIMATORS, "estimator", Filter)
