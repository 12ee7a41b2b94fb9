"""The messages. Each is a plain dict; the codec checks it against these types.

Inside the graph an `Array` is a NumPy array in which NaN means invalid or unknown. Subscribers
see a list, with nil for NaN. Fields beyond those declared here pass through unchecked.
"""

from typing import Any, NotRequired, TypedDict

from cellgraph.common.samples import Array

Message = dict[str, Any]


class Stamped(TypedDict):
    seq: int  # sample number, from 0
    time_s: float  # sample time


class Measurement(Stamped):
    current_a: float
    charge_ah: float
    uncounted_s: NotRequired[float]  # running total of the time that charge_ah does not cover
    unix_s: NotRequired[float]  # the sample's date; NaN or absent where it is not known
    voltage_v: Array
    pack_voltage_v: NotRequired[float]  # measured apart from the cells; NaN or absent if not
    temperature_c: Array  # one per cell, or any number of pack sensors, or none
    bleed_a: NotRequired[Array]  # one per cell, or empty
    # When each value was read, on the clock of time_s. Absent where all are read with each sample.
    current_time_s: NotRequired[float]
    voltage_time_s: NotRequired[Array]
    pack_voltage_time_s: NotRequired[float]
    temperature_time_s: NotRequired[Array]
    lost: NotRequired[str]  # the source that is away, and why; every value is then NaN
    bms_charge_limit_a: NotRequired[float]  # the BMS's own: 0 forbids; NaN or absent, no limit
    bms_discharge_limit_a: NotRequired[float]
    current_fallback: NotRequired[bool]  # the current is the BMS's, since current_from is away
    charge_switch_open: NotRequired[bool]  # the BMS says so; absent while it does not
    discharge_switch_open: NotRequired[bool]
    raw_current_a: NotRequired[float]  # before a bank's shunt corrected it
    bank_current_a: NotRequired[float]  # of that shunt, where the pack's source reads it too


class CellBlock(Stamped):
    """How `cell/N/...` messages travel inside the graph: a run of cells in one message."""

    first_cell: int
    fields: list[str]
    values: Array  # (fields, cells)


class BatteryState(Stamped):
    """What a pack and a bank both say of themselves as a whole."""

    pack_soc: float
    pack_soc_std: NotRequired[float]
    pack_soh: NotRequired[float]
    usable_capacity_ah: float
    usable_energy_wh: float
    charge_power_w: float
    discharge_power_w: float
    cell_spread_v: NotRequired[float]  # the highest cell's voltage less the lowest's
    time_to_empty_s: NotRequired[float]  # NaN unless it is discharging
    time_to_full_s: NotRequired[float]  # NaN unless it is charging
    energy_to_full_wh: NotRequired[float]
    charged_wh: NotRequired[float]  # this and the next two are totals that outlast restarts
    discharged_wh: NotRequired[float]
    cycles: NotRequired[float]


class PackState(BatteryState):
    soc: Array
    soc_std: Array
    capacity_ah: Array
    capacity_std_ah: Array
    soh: NotRequired[Array]
    resistance_ohm: Array
    weakest_cell: int
    emptiest_cell: NotRequired[int]
    fullest_cell: NotRequired[int]
    significantly_weak: NotRequired[list[bool]]  # smaller than the rest, beyond its bounds


class BankState(BatteryState):
    """The figures of the whole leave out a pack that is off the bus. NaN is not known."""

    unix_s: float
    current_a: float
    voltage_v: float  # of the busbar
    min_cell_v: float
    max_cell_v: float
    min_temperature_c: float
    max_temperature_c: float
    usable_capacity_std_ah: float
    packs: list[str]  # their namespaces. The fields from here to `silent` have a value for each
    soc: Array
    soc_std: Array
    capacity_ah: Array  # usable
    capacity_std_ah: Array
    soh: Array
    pack_current_a: Array
    current_share: Array  # of the bank's current, in the long run; 0 off the bus
    on_bus: list[bool]
    silent: list[bool]  # it has no readings, and is taken to be on the bus still
    charge_limiting_pack: str  # the first to reach its limit; empty if none is known
    charge_limiting_cell: int  # that pack's fullest; 0 if it is not known
    discharge_limiting_pack: str
    discharge_limiting_cell: int  # that pack's emptiest
    findings: list[str]  # sentences for the owner


class BatteryCommand(Stamped):
    """What a pack and a bank both command."""

    charge_allowed: bool
    discharge_allowed: bool
    charge_limit_a: float  # both limits are 0 or more
    discharge_limit_a: float
    charge_limit_v: NotRequired[float]  # the pack voltage that a charger should hold at most
    discharge_limit_v: NotRequired[float]  # and the one at which an inverter should stop
    charge_limit_guessed: NotRequired[bool]  # no data sheet is behind the limit
    discharge_limit_guessed: NotRequired[bool]
    absorbing: NotRequired[bool]  # the charge is not over
    blind: NotRequired[bool]  # nothing is allowed because readings are missing
    # With ride-through: for how long, at which current and for which charge one may go on blind.
    ride_through_s: NotRequired[float]
    blind_charge_limit_a: NotRequired[float]
    blind_discharge_limit_a: NotRequired[float]
    charge_reserve_ah: NotRequired[float]
    discharge_reserve_ah: NotRequired[float]


class Command(BatteryCommand):
    balance: list[bool]


class BankCommand(BatteryCommand):
    faults: list[str]  # the codes of the active faults of the packs that are not cut off


class Calibration(Stamped):
    """Each pack's BMS reads `gain` times its current plus `offset_a`, by the bank's shunt."""

    packs: list[str]
    gain: Array
    gain_std: Array
    offset_a: Array
    dead_band_a: Array
    hidden_a: Array  # what flows now through a pack whose BMS reads 0


class PackFindings(Stamped):
    findings: str  # as JSON: the deepest counted discharge, a tested capacity and the fade


class Fault(Stamped):
    code: str
    cell: int  # from 1; 0 is the pack as a whole
    severity: str  # "warning" or "fault"
    active: bool
    detail: str


class BankFault(Fault):
    """`cell` is the pack's place in the bank, from 1; 0 is the bank as a whole."""

    pack: str  # its namespace, or empty


class Truth(Stamped):
    soc: Array
    capacity_ah: Array


class NodeStatus(Stamped):
    name: str
    pid: int
    health: str  # "starting", "ok", "degraded" or "finished"
    detail: str  # why it is degraded
    missed: int
    malformed: int
    lag_s: float
    restarts: int
    subscribes: list[str]
    publishes: list[str]
    statuses: NotRequired[list[str]]  # the broker's: the status topic of every launched node
