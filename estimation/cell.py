"""A kind of cell: its capacity, limits, OCV and models, and the YAML file that holds them."""

import hashlib
import json
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any, Self

import numpy as np
import yaml
from numpy.typing import ArrayLike
from pydantic import Field, ValidationError, model_validator

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.files import replacing
from cellgraph.common.imports import fold_case
from cellgraph.common.samples import Array
from cellgraph.common.yamlfile import Document, read_yaml
from cellgraph.estimation.chemistry import Chemistry, chemistry_of
from cellgraph.estimation.models import model_class
from cellgraph.estimation.models.base import Model, Section
from cellgraph.estimation.models.tables import Ocv
from cellgraph.estimation.options import Name

VERSION = 1
SHIPPED = Path(__file__).parent / "cells"
GENERIC_CHARGE_RATE = 0.5  # C, without a data sheet: the usual rating of a large prismatic cell


class Limits(Section):
    min_voltage_v: float = Field(gt=0)
    max_voltage_v: float
    max_charge_a: float = Field(gt=0)
    max_discharge_a: float = Field(gt=0)
    min_charge_temperature_c: float = 0.0
    max_charge_temperature_c: float = 45.0
    min_temperature_c: float = -20.0
    max_temperature_c: float = 60.0

    @model_validator(mode="after")
    def _ordered(self) -> Self:
        for name in ("voltage_v", "charge_temperature_c", "temperature_c"):
            if getattr(self, f"min_{name}") >= getattr(self, f"max_{name}"):
                raise ValueError(f"min_{name} must be below max_{name}")
        return self


class _File(Section):
    version: int
    name: str
    credit: str = ""
    generic: bool = False
    data_sheet: bool | None = None  # by default, whether its circuit states no error of the curve
    capacity_ah: float = Field(gt=0)
    nameplate_ah: float | None = Field(default=None, gt=0)
    limits: Limits
    model: Name
    ocv: Ocv
    models: dict[Name, Any]


@dataclass(frozen=True)
class Cell:
    name: str
    capacity_ah: float
    limits: Limits
    ocv: Ocv
    model: str  # the one used unless another is asked for
    models: Mapping[str, Section]  # each model's parameters
    credit: str = ""
    generic: bool = False  # stands for a chemistry, and has yet to be given a size
    chemistry_only: bool = False  # no test is behind it: it is as sure as its chemistry's scatter
    rated_ah: float | None = None  # the nameplate, where `capacity_ah` is a measured one
    data_sheet: bool = False  # but a data sheet is, so its curve and its limits are its own

    @property
    def nameplate_ah(self) -> float:
        """What the SOH is a share of."""
        return self.rated_ah or self.capacity_ah

    @cached_property
    def chemistry(self) -> Chemistry:
        return chemistry_of(self.ocv)

    def build(self, name: str | None = None) -> Model:
        """The model `name`, or this cell's default, with this cell's parameters."""
        name = fold_case(name or self.model)
        kind = model_class(name)
        section = kind.section or name
        if section in self.models:
            return kind(self, self.models[section])
        try:
            return kind(self, kind.Parameters())
        except ValidationError:
            raise InputError(
                f"cell '{self.name}' has no parameters for the model '{name}', only for "
                f"{', '.join(self.models)}; make them with: cellgraph fit --model {name}"
            ) from None

    @cached_property
    def _default(self) -> Model:
        return self.build()

    @cached_property
    def fingerprint(self) -> str:
        """Changes with anything that an estimate depends on, and not with names or limits."""
        content = {key: self.to_dict()[key] for key in ("capacity_ah", "ocv", "model", "models")}
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()[:16]

    def in_parallel(self, count: float) -> "Cell":
        if not 0 < count < math.inf:
            raise InputError(f"cannot scale cell '{self.name}' by {count}: give a number above 0")
        if count == 1:
            return self
        return replace(
            self,
            capacity_ah=self.capacity_ah * count,
            rated_ah=self.rated_ah and self.rated_ah * count,
            limits=self.limits.scaled(count),
            models={name: section.scaled(count) for name, section in self.models.items()},
        )

    def with_capacity(self, capacity_ah: float) -> "Cell":
        """The same chemistry in another size: resistances and current limits scale too."""
        scaled = self.in_parallel(capacity_ah / self.capacity_ah)
        return replace(scaled, capacity_ah=float(capacity_ah), generic=False)

    def with_nameplate(self, nameplate_ah: float) -> "Cell":
        """As `with_capacity`, but a cell that was measured as worn stays as worn."""
        if not self.rated_ah:
            return self.with_capacity(nameplate_ah)
        scaled = self.in_parallel(nameplate_ah / self.rated_ah)
        return replace(scaled, rated_ah=float(nameplate_ah))

    def sized_for(self, guess_ah: float | None) -> "Cell":
        """A generic cell takes its size from a guess at the capacity. Any other has its own."""
        return self.with_capacity(guess_ah) if self.generic and guess_ah else self

    def ocv_v(self, soc: ArrayLike, temperature_c: ArrayLike = 25.0) -> Array:
        return self.ocv(soc, temperature_c)

    def resistance_ohm(
        self, soc: ArrayLike, temperature_c: ArrayLike, horizon_s: ArrayLike
    ) -> Array:
        """The voltage step per amp, `horizon_s` after leaving rest, without the change in OCV."""
        known_c = np.where(np.isnan(temperature_c), 25.0, temperature_c)
        inputs = np.broadcast_arrays(np.asarray(soc, float), known_c, np.asarray(horizon_s, float))
        return self._default.resistance_ohm(*inputs)

    def save(self, path: str | Path) -> None:
        save_cell(self, Path(path).expanduser())

    def to_dict(self) -> dict[str, Any]:
        return {
            "version": VERSION,
            "name": self.name,
            "credit": self.credit,
            **({"generic": True} if self.generic else {}),
            **({"data_sheet": True} if self.data_sheet and self.chemistry_only else {}),
            "capacity_ah": float(self.capacity_ah),
            **({"nameplate_ah": float(self.rated_ah)} if self.rated_ah else {}),
            "limits": self.limits.model_dump(mode="json"),
            "model": self.model,
            "ocv": self.ocv.model_dump(mode="json"),
            "models": {name: part.model_dump(mode="json") for name, part in self.models.items()},
        }


def shipped_cells() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def load_cell(name_or_path: str | Path) -> Cell:
    """A shipped cell by its name, or a cell file."""
    name = str(name_or_path)
    path = Path(name).expanduser()
    if name in shipped_cells() or (name.lower() in shipped_cells() and not path.exists()):
        path = SHIPPED / f"{name.lower()}.yaml"
    if not path.exists():
        raise InputError(
            f"'{name}' is neither a cell file nor a shipped cell; {suggest(name, shipped_cells())}"
        )
    return _checked(read_yaml(path))


def cell_from_dict(content: Mapping[str, Any], where: str) -> Cell:
    """From what a cell file holds. `where` names it in an error."""
    return _checked(Document(dict(content), Path(where)))


def _checked(document: Document) -> Cell:
    version = document.data.get("version") if isinstance(document.data, dict) else None
    if isinstance(version, int) and version != VERSION:
        raise InputError(
            f"{document.where(('version',))}: this cellgraph reads cell files of version "
            f"{VERSION}, not {version}; upgrade it, or fit the cell again"
        )
    file = document.validate(_File)
    models = {}
    for key, section in file.models.items():
        try:
            kind = model_class(key)
        except InputError as error:
            raise InputError(f"{document.where(('models', key))}: {error}") from None
        models[kind.section or key] = document.validate(kind.Parameters, section, ("models", key))
    untested = file.model == "rc" and "rc" in models and not file.generic
    untested = untested and "ocv_error_v" not in models["rc"].model_fields_set
    data_sheet = untested if file.data_sheet is None else file.data_sheet
    cell = Cell(
        *(file.name, file.capacity_ah, file.limits, file.ocv, file.model, models, file.credit),
        generic=file.generic and not file.nameplate_ah,
        chemistry_only=file.generic or data_sheet,
        rated_ah=file.nameplate_ah,
        data_sheet=data_sheet,
    )
    try:
        cell.build()
    except InputError as error:
        raise InputError(f"{document.where(('model',))}: {error}") from None
    return cell


class _Dumper(yaml.SafeDumper):
    """Writes a row of numbers on a line, and all else as blocks."""

    def represent_row(self, items: list[Any]) -> yaml.Node:
        flat = not any(isinstance(item, list | dict) for item in items)
        return self.represent_sequence("tag:yaml.org,2002:seq", items, flow_style=flat)


_Dumper.add_representer(list, _Dumper.represent_row)


def save_cell(cell: Cell, path: str | Path) -> None:
    text = yaml.dump(cell.to_dict(), Dumper=_Dumper, sort_keys=False, allow_unicode=True, width=400)
    with replacing(Path(path)) as file:
        file.write(text.encode())
