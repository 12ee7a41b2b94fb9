"""What the cells of one chemistry have in common. Each chemistry is a YAML file in this folder."""

from functools import cache
from pathlib import Path

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.common.yamlfile import read_yaml
from cellgraph.estimation.models.section import Section
from cellgraph.estimation.models.tables import Ocv

OTHER = "other"


class Usual(Section):
    """What makers and owners commonly set, for one cell."""

    empty_v: float  # a capacity test ends here
    end_of_charge_v: float  # and begins here; a large cell's data sheet allows no more
    absorption_v: float  # what a charger holds until the current tapers off
    float_v: float  # and afterwards
    charge_rate: float  # in C, of a large cell
    discharge_rate: float


class Scatter(Section):
    """How far the SOC at which a make has the generic curve's voltage lies from that curve's."""

    soc: list[float]
    std: list[float]
    modes: list[list[float]]  # the principal components of that, each as one standard deviation

    def __call__(self, soc: Array) -> Array:
        return np.asarray(np.interp(soc, self.soc, self.std))

    def modes_at(self, soc: Array) -> Array:
        """As a last axis."""
        return np.stack([np.interp(soc, self.soc, mode) for mode in self.modes], axis=-1)


class Chemistry(Section):
    name: str
    also: tuple[str, ...] = ()  # chemistries near enough to share this one's generic cell
    # A curve is recognised by its rise from 30 to 80 %, and by its voltage at 50 %.
    most_rise_v: float
    middle_v: tuple[float, float]
    flat: bool  # the voltage tells the SOC only near the ends
    usual: Usual | None
    scatter: Scatter
    balances_from: float  # the SOC whose OCV may start a BMS's balancer
    most_error_v: float  # of a learnt curve; at a knee, the rest is an error of SOC
    # How a cell's curve moves along the SOC axis as it loses lithium: the SOC at which it moves
    # most, the SOC from which it stays, and the move per share lost.
    taper: tuple[float, float, float]
    lost_lithium: float  # the share of a cell's missing capacity that is expected to move it so
    behind_std: float  # of a cell's capacity, per share of charge by which it lags the others

    @property
    def generic_cell(self) -> str:
        return f"generic_{self.name}"


@cache
def chemistries() -> list[Chemistry]:
    """The flattest first."""
    found = (read_yaml(path).validate(Chemistry) for path in Path(__file__).parent.glob("*.yaml"))
    return sorted(found, key=lambda chemistry: chemistry.most_rise_v)


def generic_cells() -> dict[str, str]:
    """The shipped cell that stands for each chemistry, by every name of that."""
    return {name: one.generic_cell for one in chemistries() for name in (one.name, *one.also)}


def recognise(middle_v: float, rise_v: float) -> Chemistry:
    """An unknown chemistry is estimated like the known one of its shape, but has nothing usual."""
    like = next((one for one in chemistries() if rise_v < one.most_rise_v), chemistries()[-1])
    if like.middle_v[0] < middle_v < like.middle_v[1] and rise_v < like.most_rise_v:
        return like
    return like.model_copy(update={"name": OTHER, "also": (), "usual": None})


def chemistry_of(ocv: Ocv) -> Chemistry:
    return recognise(float(ocv(0.5)), float(ocv(0.8) - ocv(0.3)))
