"""All that has been learnt of a pack. This is what is published, saved and loaded."""

import json
import zlib
from dataclasses import replace
from typing import Annotated, Any, Literal, NamedTuple, Self

import numpy as np
from pydantic import PlainSerializer, PlainValidator, model_validator

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.circuit import DEVIATION_KNOTS
from cellgraph.estimation.models.rc.parameters import RcParameters
from cellgraph.estimation.models.tables import Ocv
from cellgraph.estimation.published import Published

SOC_AXIS = np.linspace(0, 1, 201)


def _finite(values: Any) -> Array:
    array = np.array(values, dtype=float)
    if not np.isfinite(array).all():
        raise ValueError("a value is not finite")
    return array


Values = Annotated[Array, PlainValidator(_finite), PlainSerializer(np.ndarray.tolist)]


class Cells(Published):
    """A value for each cell. Each std is the cell's own: what remains if the curve is true."""

    soc: Values
    soc_std: Values
    capacity_ah: Values
    capacity_std: Values  # as a share
    curve_shift: Values  # along the SOC axis, as by lost lithium
    reading_v: Values  # its channel's offset
    resistance_scale: Values
    wiring_ohm: Values
    deviation_v: Values  # (cells, DEVIATION_KNOTS): its curve less the string's

    @model_validator(mode="after")
    def _of_one_pack(self) -> Self:
        shapes = {values.shape for _, values in self}
        if shapes != {(self.soc.size,), (self.soc.size, len(DEVIATION_KNOTS))}:
            raise ValueError("the values are not of one number of cells")
        return self

    def __getitem__(self, which: slice) -> Self:
        return self.changed(**{name: values[which] for name, values in self})


class CurrentSensor(Published):
    """Its errors as they are now."""

    gain: float = 1.0  # the true current over its reading; below 0 if the sign has flipped
    charge_gain: float = 1.0  # a further factor while charging
    offset_a: float = 0.0
    offset_std_a: float = 0.0
    # What flows while it reads exactly 0:
    dropout_share: float = 0.0  # of the last current, for the first few samples
    band_a: float = 0.0  # throughout
    edge_a: float = 0.0  # in the direction of the last current, fading
    count_variance: float = 0.0  # of the SOC per day, from what that leaves unknown


class Totals(NamedTuple):
    """A moment, by the sensor's own clock and counters."""

    time_s: float
    charge_ah: float
    uncounted_s: float


class PackModel(Published):
    version: Literal[2] = 2
    chemistry: str  # the name of the cell that the learning began from
    nameplate_ah: float
    ocv: Ocv
    circuit: RcParameters
    cells: Cells
    sensor: CurrentSensor
    # The errors that all cells and dates share: from where empty and full may really lie.
    soc_std: Values  # along SOC_AXIS
    capacity_std: float  # as a share
    settled: bool  # enough has been seen to tell a cell's resistance from its wiring
    date: Totals  # when the SOCs were so

    @property
    def number(self) -> int:
        """Differs from one model to the next."""
        return zlib.crc32(self.cells.soc.tobytes() + self.cells.capacity_ah.tobytes())

    @property
    def tables(self) -> str:
        """The curve and the circuit alone, for `with_tables`."""
        return json.dumps([self.ocv.model_dump(), self.circuit.model_dump()])

    def undated(self) -> Self:
        """For another clock or other counters, by which its SOCs must not be carried forward."""
        return self.changed(date=self.date._replace(time_s=np.inf))

    def as_cell(self, cell: Cell) -> Cell:
        """`cell`, which the learning began from, with the learnt curve and circuit."""
        return replace(cell, ocv=self.ocv, model="rc", models={"rc": self.circuit})

    @classmethod
    def from_saved(cls, saved: str | dict[str, Any], cell: Cell) -> Self:
        """From `to_text`, or from version 1, which was a dictionary that did not name its cell."""
        if isinstance(saved, str):
            return cls.from_text(saved)
        ocv, circuit = json.loads(saved["tables"])
        deviation_v = np.zeros((len(saved["cells"][0]), len(DEVIATION_KNOTS)))
        errors = saved["offset_a"], saved["offset_std_a"], *saved["zero_reading"]
        names = "offset_a", "offset_std_a", "dropout_share", "band_a", "edge_a", "count_variance"
        sensor = zip(names, (*errors, saved["count_variance"]), strict=True)
        return cls(
            chemistry=cell.name,
            nameplate_ah=cell.nameplate_ah,
            ocv=ocv,
            circuit=circuit,
            cells=Cells(
                **dict(zip(Cells.model_fields, [*saved["cells"], deviation_v], strict=True))
            ),
            sensor=CurrentSensor(**dict(sensor)),
            date=saved["totals"],
            **{name: saved[name] for name in ("soc_std", "capacity_std", "settled")},
        )


def with_tables(cell: Cell, tables: str) -> Cell:
    ocv, parameters = json.loads(tables)
    models = {"rc": RcParameters.model_validate(parameters)}
    return replace(cell, ocv=Ocv.model_validate(ocv), model="rc", models=models)
