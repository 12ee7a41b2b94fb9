"""What the third time scale hands to the faster two. It is stored as a plain dict."""

import json
from dataclasses import replace
from typing import TypedDict

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.models.rc.parameters import RcParameters
from cellgraph.estimation.models.tables import Ocv

SOC_AXIS = np.linspace(0, 1, 201)
# Rows of `cells`. Each std is what remains if the learnt curve is taken as true.
SOC, SOC_STD, CAPACITY_AH, CAPACITY_STD, CURVE_SHIFT, READING_V, SCALE, WIRING_OHM = range(8)


class Learnt(TypedDict):
    number: int  # differs from one model to the next
    tables: str  # the sections `ocv` and `rc` of a cell file, as JSON
    cells: Array  # (rows, cells)
    soc_std: Array  # along SOC_AXIS: from where the curve's empty and full may really lie
    capacity_std: float  # from the same, as a share
    offset_a: float  # the current sensor's
    offset_std_a: float
    zero_reading: list[float]  # the fields of a `ZeroReading`
    count_variance: float  # of the SOC, per day
    settled: bool  # enough has been seen to tell a cell's resistance from its wiring
    totals: list[float]  # the sensor's time_s, charge_ah and uncounted_s when SOC was so


def to_text(learnt: Learnt) -> str:
    """For a message. JSON keeps every bit of a float."""
    return json.dumps(learnt, default=np.ndarray.tolist)


def from_text(text: str) -> Learnt:
    learnt: Learnt = json.loads(text)
    learnt["cells"], learnt["soc_std"] = np.array(learnt["cells"]), np.array(learnt["soc_std"])
    return learnt


def pack_tables(ocv: Ocv, parameters: RcParameters) -> str:
    return json.dumps([ocv.model_dump(), parameters.model_dump()])


def with_tables(cell: Cell, tables: str) -> Cell:
    ocv, parameters = json.loads(tables)
    models = {"rc": RcParameters.model_validate(parameters)}
    return replace(cell, ocv=Ocv.model_validate(ocv), model="rc", models=models)
