"""Cell models, by name."""

from typing import TYPE_CHECKING

from cellgraph.common.imports import load_subclass

if TYPE_CHECKING:
    from cellgraph.estimation.models.base import Model

MODELS = {
    "rc": f"{__name__}.rc.model:Rc",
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

    return load_subclass(name, MODELS, "model", Model)
