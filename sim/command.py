"""What a charger and a load make of the guard's command."""

import math
from collections.abc import Mapping
from typing import Any

Command = Mapping[str, Any]
CONTACTORS_OPEN: Command = {"charge_allowed": False, "discharge_allowed": False, "balance": ()}


def current_limits_a(command: Command, obey_limits: bool) -> list[float]:
    """The most charge and discharge current. Without `obey_limits` only the contactors act."""
    return [
        (max(0.0, command[f"{way}_limit_a"]) if obey_limits else math.inf)
        if command[f"{way}_allowed"]
        else 0.0
        for way in ("charge", "discharge")
    ]
