"""State estimators, by name."""

from typing import TYPE_CHECKING

from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named

if TYPE_CHECKING:
    from cellgraph.estimation.filters.base import Filter

ESTIMATORS = {
    "ukf": f"{__name__}.sigma:Unscented",
}


def filter_class(name: str) -> type["Filter"]:
    """A shipped estimator, or a user's own named as `package.module:Class`."""
    from cellgraph.estimation.filters.base import Filter

    found = load_named(name, ESTIMATORS, "estimator")
    if not (isinstance(found, type) and issubclass(found, Filter)):
        raise InputError(f"estimator '{name}' must be a subclass of {Filter.__module__}.Filter")
    return found
