"""The pack as ROS 2's sensor_msgs/msg/BatteryState, serialised as little-endian CDR."""

import math
import struct
from collections.abc import Collection, Sequence

import numpy as np

from cellgraph.msgs.types import Message

TOPIC = "battery_state"
_RULE = "=" * 80
# The fields are those of ros2/common_interfaces. Its constants are not part of the wire format.
_DEFINITION = f"""\
std_msgs/Header header
float32 voltage
float32 temperature
float32 current
float32 charge
float32 capacity
float32 design_capacity
float32 percentage
uint8 power_supply_status
uint8 power_supply_health
uint8 power_supply_technology
bool present
float32[] cell_voltage
float32[] cell_temperature
string location
string serial_number
{_RULE}
MSG: std_msgs/Header
builtin_interfaces/Time stamp
string frame_id
{_RULE}
MSG: builtin_interfaces/Time
int32 sec
uint32 nanosec
"""
SCHEMA = ("sensor_msgs/msg/BatteryState", "ros2msg", _DEFINITION.encode())

UNKNOWN, CHARGING, DISCHARGING, NOT_CHARGING, FULL = range(5)
TECHNOLOGY = {"nmc": 2, "lfp": 4}  # by chemistry; any other is unknown
GOOD, UNSPECIFIED_FAILURE = 1, 5
# The first ending that an active fault's code has gives the health.
HEALTH = {"over_temperature": 2, "over_voltage": 4, "under_voltage": 3, "under_temperature": 6}
IDLE_C_RATE = 0.002


def encode(
    time_ns: int,
    measurement: Message,
    state: Message,
    faults: Collection[str],
    design_ah: float,
    series: int = 1,
    chemistry: str = "",
) -> bytes:
    """From plain messages of one sample. `faults` are the codes of those that are active.

    With `series`, the measurement is the mean of so many cells, whose own voltages are unknown.
    """
    voltage_v, sensors_c = (np.array(measurement[k], float) for k in ("voltage_v", "temperature_c"))
    current_a, soc, capacity_ah = np.array(
        [measurement["current_a"], state["pack_soc"], state["usable_capacity_ah"]], float
    )
    pack_v = series * voltage_v.sum()
    if series > 1:
        voltage_v = np.full(series * len(voltage_v), math.nan)
    known_c = sensors_c[np.isfinite(sensors_c)]
    mean_c = known_c.mean() if len(known_c) else math.nan
    cell_c = sensors_c if len(sensors_c) == len(voltage_v) else np.full(len(voltage_v), math.nan)
    if math.isnan(current_a):
        status = UNKNOWN
    elif abs(current_a) > IDLE_C_RATE * np.nan_to_num(capacity_ah):
        status = CHARGING if current_a > 0 else DISCHARGING
    else:
        status = FULL if soc >= 0.99 else NOT_CHARGING
    named = (value for end, value in HEALTH.items() if any(code.endswith(end) for code in faults))
    health = next(named, UNSPECIFIED_FAILURE if faults else GOOD)
    seconds, nanoseconds = divmod(time_ns, 10**9)
    scalars = pack_v, mean_c, current_a, soc * capacity_ah, capacity_ah, design_ah, soc
    empty_text = struct.pack("<I4x", 1)  # its length counts the final zero; then padding
    return b"".join(
        (
            b"\x00\x01\x00\x00",
            struct.pack("<iI", min(seconds, 2**31 - 1), nanoseconds),
            empty_text,
            _floats(scalars),
            bytes((status, health, TECHNOLOGY.get(chemistry, UNKNOWN), True)),
            *(struct.pack("<I", len(cells)) + _floats(cells) for cells in (voltage_v, cell_c)),
            empty_text,
            empty_text[:5],
        )
    )


def _floats(values: Sequence[float] | np.ndarray) -> bytes:
    with np.errstate(over="ignore"):
        return np.array(values, "<f4").tobytes()
