"""What a simulation is told: the pack's spread, its sensors, its load and its faults."""

from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from cellgraph.common.errors import suggest

Fraction = Annotated[float, Field(ge=0, le=1)]
Spread = Annotated[float, Field(ge=0, le=0.9)]
Positive = Annotated[float, Field(gt=0, le=1e12)]
NotNegative = Annotated[float, Field(ge=0, le=1e12)]
Signed = Annotated[float, Field(ge=-1e6, le=1e6)]

# The options of each kind, beside those that every kind has.
LOAD_OPTIONS = {
    "urban": {"vehicle_kwh"},
    "file": {"path", "vehicle_kwh", "scale", "passes"},
    "current": {"current_a", "c_rate"},
    "cccv": {"current_a", "c_rate", "voltage_v", "end_c_rate"},
    "rest": set(),
}
FAULT_SIZE = {
    "capacity": "factor",
    "resistance": "factor",
    "cb": "factor",
    "cc": "factor",
    "leak": "leak_a",
    "heat": "heat_w",
    "dead_voltage": None,
    "stuck_voltage": None,
    "dead_temperature": None,
    "dead_current": None,
    "silence": None,
}
WHOLE_PACK_FAULTS = ("dead_current", "silence")


class Settings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    def refuse_others(self, kind: str, allowed: set[str]) -> None:
        """An option that `kind` would ignore is a mistake."""
        for name, field in type(self).model_fields.items():
            if name not in allowed and getattr(self, name) != field.default:
                options = ", ".join(sorted(allowed - {"kind"}))
                raise ValueError(f"'{kind}' takes no {name}; its options are {options}")


class LoadStep(Settings):
    kind: Literal["urban", "file", "current", "cccv", "rest"] = "file"
    duration_s: Positive | None = None
    until_soc: Annotated[float, Field(ge=-0.5, le=1.5)] | None = None
    path: Path | None = None
    vehicle_kwh: Annotated[float, Field(ge=0.1)] = 16.0  # the battery that the pack stands for
    scale: Signed = 1.0
    passes: Annotated[int, Field(ge=1)] | None = None
    current_a: Signed | None = None
    c_rate: Annotated[float, Field(ge=-1000, le=1000)] | None = None
    voltage_v: Positive | None = None  # per cell
    end_c_rate: Positive = 0.05

    @model_validator(mode="before")
    @classmethod
    def _from_word(cls, step: Any) -> Any:
        if not isinstance(step, str | Path):
            return step
        word = str(step).strip()
        if word.lower() in LOAD_OPTIONS:
            return {"kind": word.lower()}
        if not any(mark in word for mark in "./\\") and not Path(word).is_file():
            raise ValueError(
                f"unknown load '{word}'; {suggest(word, LOAD_OPTIONS)} (or a CSV file)"
            )
        return {"path": word}

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.kind == "file" and self.path is None:
            raise ValueError(f"give a path, or a kind: {', '.join(LOAD_OPTIONS)}")
        ends = {"duration_s"} if self.kind == "rest" else {"duration_s", "until_soc"}
        self.refuse_others(self.kind, {"kind"} | ends | LOAD_OPTIONS[self.kind])
        given = [size for size in (self.current_a, self.c_rate) if size is not None]
        if len(given) > 1 or (self.kind == "current" and not given):
            raise ValueError("give either current_a or c_rate, positive when charging")
        if given == [0]:
            raise ValueError("the current is 0; use kind: rest")
        if self.kind == "cccv" and given and given[0] < 0:
            raise ValueError("cccv charges, so its current must be positive")
        return self


class Fault(Settings):
    kind: Literal[
        "capacity",
        "resistance",
        "cb",
        "cc",
        "leak",
        "heat",
        "dead_voltage",
        "stuck_voltage",
        "dead_temperature",
        "dead_current",
        "silence",
    ]
    cell: Annotated[int, Field(ge=1)] | None = None
    at_s: NotNegative = 0.0
    ramp_s: NotNegative = 0.0
    duration_s: Positive | None = None
    factor: Annotated[float, Field(ge=0.01, le=100)] | None = None
    leak_a: Annotated[float, Field(gt=0, le=1e4)] | None = None
    heat_w: Signed | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        size = FAULT_SIZE[self.kind]
        needed = {size} if size else set()
        if self.kind not in WHOLE_PACK_FAULTS:
            needed.add("cell")
        optional = {"kind", "at_s", "duration_s"} | ({"ramp_s"} if size else set())
        self.refuse_others(self.kind, needed | optional)
        missing = sorted(name for name in needed if getattr(self, name) is None)
        if missing:
            raise ValueError(f"a '{self.kind}' fault needs {' and '.join(missing)}")
        return self


class Sensors(Settings):
    """Noise is a standard deviation. Each cell's voltage offset lies within ± the value."""

    voltage_noise_v: Fraction = 0.001
    voltage_offset_v: Fraction = 0.001
    voltage_step_v: Fraction = 0.001
    current_noise_a: NotNegative = 0.01
    current_offset_a: Signed = 0.002
    current_gain: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    current_step_a: NotNegative = 0.001
    temperature_noise_c: NotNegative = 0.1
    temperature_step_c: NotNegative = 0.1


def _listed(value: Any) -> Any:
    return value if isinstance(value, list | tuple) else [value]


def _steps(value: Any) -> Any:
    if isinstance(value, str) and "," in value and not Path(value).is_file():
        return value.split(",")
    return _listed(value)


class Scenario(Settings):
    true_cell: Path | None = None  # simulated in the place of the pack's cell, at the same size
    true_model: str | None = None  # which of the cell file's models is the plant
    seed: Annotated[int, Field(ge=0)] = 0
    sample_period_s: Annotated[float, Field(ge=1e-4, le=3600)] = 1.0
    true_soc: Annotated[list[Fraction], BeforeValidator(_listed)] = [0.9]
    true_capacity_ah: Annotated[list[Positive], BeforeValidator(_listed)] | None = None
    soc_spread: Fraction = 0.02
    capacity_spread: Spread = 0.05
    resistance_spread: Spread = 0.1
    weak_cell: Annotated[int, Field(ge=0)] = 0  # 0: none
    weak_capacity: Annotated[float, Field(ge=0.01, le=1)] = 0.8
    weak_resistance: Annotated[float, Field(ge=1, le=100)] = 1.4
    ambient_c: Annotated[float, Field(ge=-60, le=120)] = 25.0
    cooling_s: Positive = 600.0  # the time constant of a cell's temperature
    bleed_ohm: Annotated[float, Field(ge=0.1)] = 33.0
    obey_limits: bool = True  # False: a load that only the contactors can stop
    sensors: Sensors = Sensors()
    load: Annotated[list[LoadStep], BeforeValidator(_steps), Field(min_length=1)] = [
        LoadStep(kind=kind) for kind in ("urban", "rest", "cccv", "rest")
    ]
    faults: Annotated[list[Fault], BeforeValidator(_listed)] = []
