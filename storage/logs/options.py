"""What a user can say about a log that the log does not say itself."""

from collections.abc import Iterable
from typing import Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.names import UNITS, split_factor, squash

Role = Literal["time", "current", "power", "voltage", "temperature", "ah", "state"]


class LogOptions(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    columns: dict[Role, str] = {}  # a name, a number from 1, a pattern with *, or a list with ,
    units: dict[Role, str] = {}
    sign: Literal["charge-positive", "discharge-positive"] | None = None
    encoding: str | None = None
    decimal: Literal["point", "comma"] | None = None
    date_order: Literal["dmy", "mdy"] | None = None
    sheet: str | None = None  # of a workbook
    namespace: str | None = None  # of a file that holds several packs
    series: int = Field(default=1, ge=1, le=10_000)  # cells, where only their sum is logged

    @field_validator("units")
    @classmethod
    def _known_units(cls, units: dict[Role, str]) -> dict[Role, str]:
        spelt = {}
        for role, text in units.items():
            known, (unit, factor) = UNITS.get(role, {}), split_factor(text)
            if squash(unit) not in known or not factor > 0:
                raise ValueError(f"unknown unit '{text}' for {role}; {suggest(text, known)}")
            spelt[role] = squash(unit) if factor == 1 else text
        return spelt


class SeveralPacksError(InputError):
    def __init__(self, message: str, packs: Iterable[str] = ()) -> None:
        super().__init__(message)
        self.packs = list(packs)  # each is a value for `namespace`


def choose_pack(where: object, found: Iterable[str], namespace: str | None) -> str:
    """The only pack in a file, or the one that `namespace` names, wholly or in part."""
    packs = sorted(set(found))
    listed = ", ".join(map(excerpt, packs[:12])) + "..." * (len(packs) > 12)
    if namespace is None:
        if len(packs) > 1:
            message = f"{where}: it holds the packs {listed}; choose with --namespace NAME"
            raise SeveralPacksError(message, packs)
        return packs[0]
    wanted = squash(namespace)
    for fits in (namespace.__eq__, lambda p: squash(p) == wanted, lambda p: wanted in squash(p)):
        if len(fitting := list(filter(fits, packs))) == 1:
            return fitting[0]
    raise InputError(f"{where}: no pack {excerpt(namespace)} for --namespace; it holds {listed}")
