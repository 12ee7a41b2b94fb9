"""What a user may choose about the estimators."""

from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BaseModel, ConfigDict, Field, PlainValidator, ValidationError

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import fold_case
from cellgraph.estimation.diagnostics.options import Monitoring

Name = Annotated[str, AfterValidator(fold_case)]
IDENTITY = ("model", "estimator", "capacity_estimator")  # the options that a state is tied to
Deviation = Annotated[float, Field(ge=0, le=1e6)]


def _socs(given: Any) -> float | tuple[float, ...]:
    try:
        socs = np.array(given, dtype=float)
    except (TypeError, ValueError):
        socs = np.array(np.nan)
    if isinstance(given, bool) or socs.ndim > 1 or not ((socs >= 0) & (socs <= 1)).all():
        raise ValueError("Input should be a number from 0 to 1, or one for each cell")
    return tuple(socs.tolist()) if socs.ndim else float(socs)


Guess = Annotated[Any, PlainValidator(_socs)]


class Tuning(BaseModel):
    """Replaces a model's own start and noise, by the names of its states and outputs."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    start: dict[str, float] = {}
    start_std: dict[str, Deviation] = {}
    process_std: dict[str, Deviation] = {}  # reached in one second
    output_std: dict[str, Deviation] = {}


class DriftLimits(BaseModel):
    """How far a cell may be from its pack's median before a warning, as shares."""

    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    capacity: float = Field(default=0.12, gt=0)
    resistance: float = Field(default=0.25, gt=0)
    self_discharge: float = Field(default=0.03, gt=0)  # of the capacity, within 30 days


class Options(BaseModel):
    model_config = ConfigDict(extra="forbid", frozen=True, allow_inf_nan=False)

    estimator: Name = "ukf"
    estimator_settings: dict[str, Any] = {}
    model: Name | None = None  # the cell file's default
    tuning: Tuning = Tuning()
    initial_soc: Guess | None = None  # one, or one for each cell; else found from the voltage
    capacity_ah: float | None = Field(default=None, gt=0)  # the cell file's
    capacity_estimator: Name = "auto"  # `evidence` where model and estimator allow, else `paper`
    capacity_settings: dict[str, Any] = {}
    learn: bool = True  # the third time scale, where the capacity estimator is `evidence`
    drift: DriftLimits = DriftLimits()
    monitoring: Monitoring = Monitoring()

    def check_cells(self, cells: int) -> None:
        if isinstance(self.initial_soc, tuple) and len(self.initial_soc) != cells:
            raise InputError(f"initial_soc has {len(self.initial_soc)} values for {cells} cell(s)")


def read_settings(schema: type[BaseModel], values: dict[str, Any], key: str) -> Any:
    """Check the option `key` against the chosen estimator's own schema."""
    for name in values.keys() - schema.model_fields.keys():
        raise InputError(f"{key}: unknown setting '{name}'; {suggest(name, schema.model_fields)}")
    try:
        return schema.model_validate(values)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, (key, *problem["loc"])))
        raise InputError(f"{place}: found {problem['input']!r}; {problem['msg']}") from None
