"""A device's reading, as text or as JSON."""

import json
import math

import numpy as np

from cellgraph.common.jsonable import jsonable
from cellgraph.nodes.sensors.drivers.base import Reading

SUM_TOLERANCE = 0.02
CELLS_PER_LINE = 6


def _remarks(reading: Reading) -> list[str]:
    remarks = [reading.current_note] if reading.current_note else []
    remarks += reading.notes
    total_v = reading.voltage_v.sum()
    if abs(total_v - reading.pack_v) > SUM_TOLERANCE * total_v:
        remarks.append("the cells do not add up to the pack; check their number and sense wires")
    return remarks


def reading_as_json(source: str, reading: Reading, **more: str) -> str:
    numbers = ("current_a", "voltage_v", "pack_v", "temperature_c")
    states = ("balancing", "charge_on", "discharge_on", "protections")
    return json.dumps(
        {"device": source}
        | {name: jsonable(getattr(reading, name), 6) for name in numbers}
        | {name: getattr(reading, name) for name in states}
        | {"remarks": _remarks(reading)}
        | more
    )


def reading_as_text(source: str, reading: Reading, **more: str) -> str:
    def shown(value: float, form: str, unit: str) -> str:
        return "invalid" if math.isnan(value) else f"{value:{form}} {unit}"

    cells = [f"{n:>3}: {shown(v, '.3f', 'V')}" for n, v in enumerate(reading.voltage_v, 1)]
    lines = ["  ".join(cells[n : n + CELLS_PER_LINE]) for n in range(0, len(cells), CELLS_PER_LINE)]
    total = f"{np.nansum(reading.voltage_v):.2f} V"
    if not math.isnan(reading.pack_v):
        total += f" (the pack reads {reading.pack_v:.2f} V)"
    fets = {"charge": reading.charge_on, "discharge": reading.discharge_on}
    rows = {
        "cells": f"\n{'':14}".join(lines),
        "sum": total,
        "current": shown(reading.current_a, "+.3f", "A (positive must be charging)"),
        "temperatures": ", ".join(shown(value, ".1f", "°C") for value in reading.temperature_c),
        "FETs": ", ".join(f"{k} {'on' if v else 'off'}" for k, v in fets.items() if v is not None),
        "balancing": ", ".join(str(n) for n, on in enumerate(reading.balancing, 1) if on),
        "tripped": ", ".join(reading.protections),
        "note": "; ".join(_remarks(reading)),
        **more,
    }
    return "\n".join([source, *(f"{name:14}{text}" for name, text in rows.items() if text)])
