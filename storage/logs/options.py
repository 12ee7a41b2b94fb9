"""What a user can say about a log that the log does not say itself."""

from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cellgraph.common.errors import suggest
from cellgraph.storage.logs.names import UNITS, squash

Role = Literal["time", "current", "voltage", "temperature", "ah", "state"]


class LogOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    columns: dict[Role, str] = {}  # a name, a number from 1, a pattern with *, or a list with ,
    units: dict[Role, str] = {}
    sign: Literal["charge-positive", "discharge-positive"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None  # of a workbook
    namespace: str | None = None  # of a recording that holds several packs
    series: int = Field(default=1, ge=1, le=10_000)  # cells, where only their sum is logged

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: dict[Role, str]) -> dict[Role, str]:
        for role, unit in units.items():
            known = UNITS.get(role, {})
            if squash(unit) not in known:
                raise ValueError(f"unknown unit '{unit}' for {role}; {suggest(unit, known)}")
        return {role: squash(unit) for role, unit in units.items()}
