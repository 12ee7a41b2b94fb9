"""What a launch file may say."""

from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import AfterValidator, BaseModel, ConfigDict, Field, field_validator, model_validator

MAX_CELLS = 20_000
MAX_PACKS = 32


def _spelt_with(extra: str, what: str) -> AfterValidator:
    def check(text: str) -> str:
        parts = text.removeprefix("/").split("/") if "/" in extra else [text]
        allowed = set("_-" + extra)
        if len(text) > 120 or not all(
            part.strip(".") and all(c.isalnum() or c in allowed for c in part) for part in parts
        ):
            raise ValueError(f"{text!r} cannot be {what}; use letters, digits and any of _-{extra}")
        return text

    return AfterValidator(check)


Name = Annotated[str, _spelt_with(".", "a name")]
Topic = Annotated[str, _spelt_with("./*", "a topic")]
Copies = Annotated[int, Field(ge=1, le=MAX_PACKS)]


class Strict(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Argument(Strict):
    default: Any = None  # without one, the argument is required
    help: str = ""
    type: Literal["any", "text", "path", "int", "float", "bool"] = "any"


class Switch(Strict):
    """What a node and an include have in common."""

    enabled: bool = Field(True, alias="if")
    unless: bool = False
    host: Name | None = None
    remap: dict[Topic, Topic] = {}

    @model_validator(mode="before")
    @classmethod
    def _any_value_switches_on(cls, data: Any) -> Any:
        if not isinstance(data, dict):
            return data
        return data | {
            key: data[key] not in (None, False, "") for key in {"if", "unless"} & {*data}
        }

    @property
    def runs(self) -> bool:
        return self.enabled and not self.unless


class Entry(Switch):
    name: Name | None = None
    node: str | None = None
    command: list[str] | str | None = None
    params: dict[str, Any] | list[dict[str, Any]] = {}
    per_cell: bool = False
    cells_per_process: int | None = Field(None, ge=1)
    subscribes: list[Topic] = []
    publishes: list[Topic] = []
    timeout_s: float | None = Field(None, ge=1.5)
    max_restarts: int = Field(5, ge=0)

    @model_validator(mode="after")
    def _one_way_to_run(self) -> "Entry":
        if (self.node is None) == (self.command is None):
            raise ValueError("an entry needs either 'node' (a name or import path) or 'command'")
        if self.cells_per_process and not self.per_cell:
            raise ValueError("cells_per_process needs 'per_cell: true'")
        return self


class Include(Switch):
    file: str
    args: dict[str, Any] = {}
    namespace: Name | None = None
    copies: Copies | None = None  # in the namespaces pack_1, pack_2 and so on

    @model_validator(mode="after")
    def _one_name(self) -> "Include":
        if self.copies and self.namespace:
            raise ValueError("copies have their own namespaces; give 'copies' or 'namespace'")
        return self


def numbered_packs(count: int) -> list[str]:
    return [f"pack_{number}" for number in range(1, count + 1)]


class PackSettings(Strict):
    cell: str | None = None
    cells: int | None = Field(None, ge=1, le=MAX_CELLS)
    parallel: int = Field(1, ge=1)
    series: int = Field(1, ge=1, le=MAX_CELLS)
    cell_capacity_ah: float | None = Field(None, gt=0)


class BankSettings(Strict):
    packs: list[Name] = Field(min_length=1)  # their namespaces, within the bank's own

    @field_validator("packs", mode="before")
    @classmethod
    def _a_number_counts_copies(cls, packs: Any) -> Any:
        return numbered_packs(packs) if type(packs) is int and 0 < packs <= MAX_PACKS else packs


class NetworkSettings(Strict):
    hosts: list[Name] = Field(min_length=1)  # the first runs the broker, and unplaced nodes
    bus: str | None = None  # this port and the next, on the first host
    keys: Path
    readers: list[Name] = []


class File(Strict):
    """The parts that may hold `$(argument)` are checked once that is filled in."""

    version: Literal[1] = 1
    description: str = ""
    args: dict[str, Any] = {}
    namespace: Name | None = None
    endpoint: str | None = None
    state_dir: Path | None = None
    network: NetworkSettings | None = None
    pack: PackSettings | None = None
    bank: BankSettings | None = None
    nodes: list[Any] = []
    include: list[Any] = []
