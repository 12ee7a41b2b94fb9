"""What an everyday pack is told: its cells, its owner's habit and the flaws of its BMS."""

from datetime import UTC, date, datetime, time
from typing import Annotated, Any, Literal, Self

from pydantic import BeforeValidator, Field, model_validator

from cellgraph.sim.scenario import Fraction, NotNegative, Settings, Signed

Chemistry = Literal["lfp", "nmc"]
HabitName = Literal["solar", "backup", "vehicle", "ebike"]
CellNumber = Annotated[int, Field(ge=0)]  # from 1; 0 is none
Share = Annotated[float, Field(ge=0.2, le=2)]
SAMPLE_PERIODS_S = (0.1, 600.0)


def _iso_date(value: Any) -> date:
    try:
        day = date.fromisoformat(str(value))
    except ValueError:
        day = date.min
    if not 1970 < day.year < 2200:
        raise ValueError(f"found '{value}', but it should be a date such as 2025-06-01")
    return day


StartDate = Annotated[date, BeforeValidator(_iso_date)]


def midnight_unix_s(day: date) -> float:
    return datetime.combine(day, time(), UTC).timestamp()


class Bms(Settings):
    """By default it is a good one: a little noise, fine steps and no balancer."""

    current_noise_a: NotNegative = 0.02  # noise is a standard deviation
    current_offset_a: Signed = 0.0
    current_gain: Annotated[float, Field(ge=0.5, le=2)] = 1.0
    current_step_a: NotNegative = 0.01
    dead_band_a: NotNegative = 0.0  # a smaller current reads as 0
    false_zeros: Fraction = 0.0  # the share of samples whose current reads as 0 whatever flows
    voltage_noise_v: Fraction = 0.0007
    voltage_offset_v: Fraction = 0.0  # each cell's lies within ± this
    voltage_step_v: Fraction = 0.001
    thermometer: bool = True  # one, on the middle cell
    temperature_step_c: NotNegative = 0.1
    jitter: Annotated[float, Field(ge=0, le=0.9)] = 0.0  # intervals lie within ± this share
    dropouts: Fraction = 0.0  # the share of samples in which one reading is missing
    sentinels: Fraction = 0.0  # or is a marker: 65535 A, 0 V, 65.535 V or -273.1 °C
    outages_per_day: Annotated[float, Field(ge=0, le=100)] = 0.0
    outage_s: NotNegative = 1800.0  # their mean length
    balancer_a: NotNegative = 0.0  # its own balancer, which works near full
    balancer_returns: Fraction = 0.0  # an active one gives this share to the lowest cell
    reports_balancing: bool = False
    sense_wire_ohm: NotNegative = 0.0  # bleeding flows through these, so the reading sags


class Everyday(Settings):
    seed: Annotated[int, Field(ge=0)] = 0  # decides curves, spread, weather and noise
    chemistry: Chemistry = "lfp"
    cells: Annotated[int, Field(ge=1)] = 16
    nameplate_ah: Annotated[float, Field(gt=0, le=1e6)] = 280.0
    sample_period_s: Annotated[float, Field(ge=SAMPLE_PERIODS_S[0], le=SAMPLE_PERIODS_S[1])] = 30.0
    start: StartDate = date(2025, 6, 1)  # at midnight UTC; the season is a northern one

    habit: HabitName = "solar"
    use: Annotated[float, Field(ge=0, le=5)] = 1.0  # scales the load
    supply: Annotated[float, Field(ge=0, le=5)] = 1.0  # scales the sun or the charger
    lowest_soc: Fraction | None = None  # the owner stops here; by default the habit's
    highest_soc: Fraction | None = None
    absorption_v: Annotated[float, Field(ge=3, le=4.5)] | None = None  # per cell
    ambient_c: Annotated[float, Field(ge=-30, le=50)] = 18.0  # the mean over the year

    capacity: Share = 0.95  # the typical cell's at the start, as a share of the nameplate
    step_soc: Annotated[float, Field(ge=0.4, le=0.9)] | None = None  # the upper graphite step
    soc: Fraction = 0.6  # at the start
    soc_spread: Annotated[float, Field(ge=0, le=0.5)] = 0.01  # cells lie within ± this
    capacity_spread: Annotated[float, Field(ge=0, le=0.5)] = 0.015
    resistance_spread: Annotated[float, Field(ge=0, le=0.9)] = 0.1
    ageing_per_year: Annotated[float, Field(ge=0, le=5)] = 0.02  # the share of lithium lost
    self_discharge_per_month: Fraction = 0.01
    weak_cell: CellNumber = 0
    weak_capacity: Share = 0.9  # of the typical cell's
    cable_cell: CellNumber = 0  # has a cable inside its sense wires
    cable_resistance: Annotated[float, Field(ge=0, le=20)] = 1.5  # of a cell's series resistance
    replaced_cell: CellNumber = 0
    replaced_day: Annotated[int, Field(ge=1)] = 15  # after this many days, with the BMS off an hour
    replacement_capacity: Share = 1.03  # of the nameplate

    bms: Bms = Bms()

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if self.highest_soc is not None and self.highest_soc <= (self.lowest_soc or 0):
            raise ValueError("highest_soc must be above lowest_soc")
        return self
