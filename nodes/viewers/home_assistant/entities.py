"""The entities, each with how finely it is known and how often it may change.

An entity's field is part of its id in Home Assistant, so it must stay as it is.
"""

from dataclasses import dataclass, replace

QUICK_S, USUAL_S, SLOW_S = 20.0, 90.0, 600.0


@dataclass(frozen=True)
class Entity:
    field: str
    name: str
    unit: str | None = None
    device_class: str | None = None
    decimals: int | None = None  # None for what is not a number, and changes at once
    digits: int = 15  # significant ones, if they are fewer than the decimals give
    least: float = 0.0  # a smaller change is noise, in `unit`
    least_share: float = 0.0  # and so is one of less than this share
    every_s: float = USUAL_S  # it changes no more often than this, on average
    scale: float = 1  # from the field's unit to `unit`
    platform: str = "sensor"
    state_class: str = "measurement"
    is_limit: bool = False  # a fall to zero is never held back
    has_attributes: bool = False


def _size(field: str, name: str, unit: str, kind: str | None, decimals: int = 2) -> Entity:
    """A figure that scales with the pack, from one cell to a house's."""
    return Entity(field, name, unit, kind, decimals, digits=3, least_share=0.02)


def _slow(field: str, name: str) -> Entity:
    return Entity(field, name, "Ah", None, 2, digits=3, every_s=SLOW_S)


def _limit(field: str, name: str, unit: str, kind: str, decimals: int) -> Entity:
    return replace(_size(field, name, unit, kind, decimals), least_share=0.05, is_limit=True)


def _time(field: str, name: str) -> Entity:
    return replace(_size(field, name, "min", "duration", 0), least_share=0.05, scale=1 / 60)


def _total(field: str, name: str) -> Entity:
    kwh = Entity(field, name, "kWh", "energy", 3, scale=0.001, every_s=SLOW_S / 2)
    return replace(kwh, state_class="total_increasing")


def _flag(field: str, name: str, kind: str | None = None) -> Entity:
    return Entity(field, name, device_class=kind, platform="binary_sensor")


BATTERY = (  # of a pack and of a bank
    Entity("soc", "State of charge", "%", "battery", 0, scale=100),
    Entity("voltage_v", "Voltage", "V", "voltage", 2, least_share=0.001, every_s=2 * QUICK_S),
    replace(_size("current_a", "Current", "A", "current"), least=0.05, every_s=QUICK_S),
    replace(_size("power_w", "Power", "W", "power", 0), every_s=QUICK_S),
    replace(
        _size("usable_energy_wh", "Usable energy", "Wh", "energy_storage", 0), least_share=0.01
    ),
    _time("time_to_empty_s", "Time to empty"),
    _time("time_to_full_s", "Time to full"),
    _total("charged_wh", "Energy charged"),
    _total("discharged_wh", "Energy discharged"),
    Entity("cycles", "Cycles", decimals=1, every_s=SLOW_S, state_class="total_increasing"),
    _slow("usable_capacity_ah", "Usable capacity"),
    _slow("usable_capacity_low_ah", "Usable capacity at least"),
    _slow("usable_capacity_high_ah", "Usable capacity at most"),
    Entity("pack_soh", "State of health", "%", None, 0, scale=100, every_s=SLOW_S),
    Entity("health", "Health", has_attributes=True),
    Entity("min_cell_voltage_v", "Lowest cell voltage", "V", "voltage", 3, least=0.005),
    Entity("max_cell_voltage_v", "Highest cell voltage", "V", "voltage", 3, least=0.005),
    Entity("cell_spread_v", "Cell spread", "mV", "voltage", 0, least=3, scale=1000),
    Entity("min_temperature_c", "Lowest temperature", "°C", "temperature", 1, least=0.3),
    Entity("max_temperature_c", "Highest temperature", "°C", "temperature", 1, least=0.3),
    _limit("charge_power_w", "Charge power limit", "W", "power", 0),
    _limit("discharge_power_w", "Discharge power limit", "W", "power", 0),
    _limit("charge_limit_a", "Charge current limit", "A", "current", 1),
    _limit("discharge_limit_a", "Discharge current limit", "A", "current", 1),
    Entity("charge_limit_v", "Charge voltage limit", "V", "voltage", 2, least_share=0.001),
    Entity("status", "Status", has_attributes=True),
    _flag("problem", "Problem", "problem"),
    _flag("charge_allowed", "Charge allowed"),
    _flag("discharge_allowed", "Discharge allowed"),
)
PACK = (
    *BATTERY,
    Entity("balancing_cells", "Cells balancing", decimals=0),
    Entity("weakest_cell", "Weakest cell"),
    Entity("fault_summary", "Faults"),
)
BANK = (
    *BATTERY,
    Entity("packs_on_bus", "Packs on the bus", decimals=0),
)
CELL = (
    # Not of class "battery": Home Assistant takes the first of those as the device's own level.
    Entity("soc", "state of charge", "%", None, 0, scale=100),
    Entity("voltage_v", "voltage", "V", "voltage", 3, least=0.005),
    _slow("capacity_ah", "capacity"),
    Entity("soh", "health", "%", None, 0, scale=100, every_s=SLOW_S),
    replace(_size("resistance_ohm", "resistance", "mΩ", None), scale=1000, every_s=SLOW_S),
    _flag("significantly_weak", "weak", "problem"),
)
