"""Between messages and the values that the estimators work with."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Any

import numpy as np

from cellgraph.common.samples import Alert, Array, Samples
from cellgraph.msgs.codec import MalformedMessage
from cellgraph.msgs.types import Message


def check_cells(measurement: Any, total_cells: int) -> None:
    """Refuse a measurement that is not of a pack of `total_cells`."""
    voltages, bleeds = len(measurement["voltage_v"]), len(measurement.get("bleed_a", ()))
    if voltages != total_cells:
        raise MalformedMessage(
            f"has {voltages} cell voltages, but the pack has {total_cells} cells; "
            f"launch with cells:={voltages}"
        )
    if bleeds not in (0, total_cells):
        raise MalformedMessage(f"has {bleeds} values in bleed_a for {total_cells} cells")


def to_samples(measurement: Any, cells: int) -> Samples:
    """One measurement, in writable arrays of its own."""
    check_cells(measurement, cells)
    temperature_c, bleed_a = measurement["temperature_c"], measurement.get("bleed_a", ())
    each = np.empty((3, 1, cells))
    each[0] = measurement["voltage_v"]
    each[1] = temperature_c if len(temperature_c) == cells else _mean(temperature_c)
    each[2] = bleed_a if len(bleed_a) else 0.0
    pack = np.array(
        (
            measurement["time_s"],
            measurement["current_a"],
            measurement["charge_ah"],
            measurement.get("uncounted_s", 0.0),
        )
    )
    return Samples(pack[0:1], pack[1:2], pack[2:3], pack[3:4], each[0], each[1], each[2])


def block_message(
    seq: int, time_s: float, first_cell: int, fields: Sequence[str], values: Array
) -> Message:
    return {
        "seq": seq,
        "time_s": time_s,
        "first_cell": first_cell,
        "fields": fields,
        "values": values,
    }


def fault_message(alert: Alert, seq: int, time_s: float) -> Message:
    return {"seq": seq, "time_s": time_s} | asdict(alert)


def _mean(readings: Array) -> float:
    valid = readings[np.isfinite(readings)]
    return float(valid.mean()) if len(valid) else np.nan
