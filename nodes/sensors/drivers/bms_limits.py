"""What a BMS itself allows, going by its alarms, its switches and the limits that it states."""

import re

from cellgraph.nodes.sensors.drivers.base import Reading

# An alarm forbids a direction only if its words say so. Many forbid nothing, such as a JK's
# "Modify password in time".
_TRIPPED = r"(over|under).?(temp|current)"
FORBIDDING = {
    "charge": re.compile(rf"over.?volt|\bcharg\w*.{_TRIPPED}|(hot|cold) to charge", re.I),
    "discharge": re.compile(rf"under.?volt|discharg\w*.{_TRIPPED}|(hot|cold) to discharge", re.I),
}


def bms_limits_a(reading: Reading, by_switches: bool) -> tuple[float, float]:
    """For charge and discharge; NaN is no limit. `by_switches` lets an open switch forbid."""

    def limit_a(direction: str, stated_a: float, on: bool | None) -> float:
        alarmed = any(map(FORBIDDING[direction].search, reading.protections))
        return 0.0 if alarmed or (by_switches and on is False) else stated_a

    return (
        limit_a("charge", reading.charge_limit_a, reading.charge_on),
        limit_a("discharge", reading.discharge_limit_a, reading.discharge_on),
    )
