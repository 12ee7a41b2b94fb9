"""The guard's parameters."""

from typing import Annotated, Self

from pydantic import BaseModel, ConfigDict, Field, model_validator

from cellgraph.bms.rules import RuleChange

Positive = Annotated[float, Field(gt=0)]


class GuardOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    rules: dict[str, RuleChange] = {}
    unused_thermometers: list[Annotated[int, Field(ge=1)]] = []  # places in temperature_c, from 1

    max_charge_a: Positive | None = None  # of one cell, from its data sheet
    max_discharge_a: Positive | None = None
    horizon_s: float = Field(default=10.0, ge=0.1, le=3600)
    rise_s: float = Field(default=60.0, ge=0)  # for a current limit, from 0 to the rated current
    fallback_c_rate: float = Field(default=0.3, ge=0)
    assumed_soc_std: float = Field(default=0.02, ge=0, le=1)  # for observers, which give none

    ride_through_s: float = Field(default=0.0, ge=0, le=86_400)  # for the outputs

    absorption_v: Positive | None = None  # per cell; by default from the OCV curve
    float_v: Positive | None = None
    absorption_s: float = Field(default=1800.0, ge=0)

    full_v: Positive | None = None  # per cell: what the owner takes for 100 % of the pack
    empty_v: Positive | None = None

    balance: bool = True
    balance_deadband: float = Field(default=0.005, ge=0, le=1)  # of the capacity

    @model_validator(mode="after")
    def _float_is_lower(self) -> Self:
        if self.float_v and self.absorption_v and self.float_v > self.absorption_v:
            raise ValueError("float_v must not be above absorption_v")
        return self
