"""Cell models, by name."""

from typing import TYPE_CHECKING

from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named

if TYPE_CHECKING:
    from cellgraph.estimation.models.base import Model

MODELS = {
    "rc": f"{__name__}.rc:Rc",
    "arx": f"{__name__}.arx:Arx",
    "esc": f"{__name__}.esc:Esc",
    "chen": f"{__name__}.chen:Chen",
    "chen-resistance": f"{__name__}.chen:ChenResistance",
    "advisor": f"{__name__}.advisor:Advisor",
    "advisor-capacitors": f"{__name__}.advisor:AdvisorCapacitors",
    "advisor-probed": f"{__name__}.advisor:AdvisorProbed",
}


def model_class(name: str) -> type["Model"]:
    """A shipped model, or a user's own named as `package.module:Class`."""
    from cellgraph.estimation.models.base import Model

    found = load_named(name, MODELS, "model")
    if not (isinstance(found, type) and issubclass(found, Model)):
        raise InputError(f"model '{name}' must be a subclass of {Model.__module__}.Model")
    return found
