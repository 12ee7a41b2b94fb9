"""Show what a device reports, to check the wiring. It never switches anything.

The settings are those of the device's launch file:

  cellgraph probe jbd port:=/dev/ttyUSB0
  cellgraph probe bq76952 crc:=true thermistors:='[ts1, ts3]'
  cellgraph probe ina chip:=ina226 shunt_ohm:=0.002 current_sign:=charging
  cellgraph probe can map:=foxbms dbc:=foxbms.dbc cells:=18 temperatures:=8
  cellgraph probe can_log log:=drive.log map:=my_map.yaml
  cellgraph probe jbd emulate:=true

On an MQTT broker it lists the batteries that it hears, each with its launch command:

  cellgraph probe mqtt broker:=HOST
  cellgraph probe mqtt broker:=HOST source:=my_map.yaml duration_s:=90

It exits with 1 if nothing answers, or a cell voltage or a temperature is invalid.
"""

import argparse
import json
import math
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from cellgraph.cli.introspection.survey import SURVEYS, survey
from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named
from cellgraph.common.jsonable import jsonable
from cellgraph.common.text import excerpt
from cellgraph.common.yamlfile import Document, parse_value
from cellgraph.estimation.cell import load_cell
from cellgraph.launch.schema import PackSettings
from cellgraph.launch.substitution import from_command_line
from cellgraph.nodes.registry import NODES
from cellgraph.nodes.sensors.can_log import readings_of
from cellgraph.nodes.sensors.current_source import CurrentSource
from cellgraph.nodes.sensors.drivers.base import DeviceError, Reading
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.gateways import bluetooth
from cellgraph.nodes.sensors.hardware_source import LISTEN_S, scenario
from cellgraph.runtime.node import Pack

DEVICES = ("bq76952", "ina", "jbd", "can", "can_log", "mqtt", *SURVEYS)
SUM_TOLERANCE = 0.02
CELLS_PER_LINE = 6


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("device", choices=DEVICES)
    parser.add_argument("settings", nargs="*", metavar="name:=value")
    parser.add_argument(
        "-n", "--count", type=int, default=1, help="how many readings; 0 goes on (default: 1)"
    )
    parser.add_argument("--json", action="store_true", help="one JSON object per reading")


def run(arguments: argparse.Namespace) -> int:
    if arguments.count < 0:
        raise InputError(f"--count is {arguments.count}; give 0 or more")
    if arguments.device == "bluetooth" and not arguments.settings:
        return _scan()
    if arguments.device in ("mqtt", *SURVEYS):
        return _probe_gateway(arguments)
    node = load_named(arguments.device, NODES, "node")
    given = {
        name: parse_value(v.content) for name, v in from_command_line(arguments.settings).items()
    }
    given = {name: value for name, value in given.items() if value is not None}
    of_pack = {name: given[name] for name in PackSettings.model_fields if name in given}
    own = {k: v for k, v in given.items() if k not in of_pack or k in node.Params.model_fields}
    params, pack = _checked(node.Params, own), _checked(PackSettings, of_pack)
    sound = True
    with ExitStack() as stack:
        if arguments.device == "can_log":
            last = deque((reading for _, reading in readings_of(params)), arguments.count or None)
            readings: Iterator[tuple[str, Reading]] = ((str(params.log), one) for one in last)
        else:
            readings = _live_readings(node, params, pack, stack)
        for number, (source, reading) in enumerate(readings, 1):
            print(_as_json(source, reading) if arguments.json else _as_text(source, reading))
            sys.stdout.flush()
            sound = sound and _is_sound(reading)
            if number == arguments.count:
                break
    return 0 if sound else 1


def _scan() -> int:
    if not (nearby := bluetooth.scan()):
        raise DeviceError("no known BMS advertises itself; close its phone app, and come closer")
    for one in nearby:
        print(f"{one.bms} {excerpt(one.name)}: cellgraph probe bluetooth address:={one.address}")
    return 0


def _probe_gateway(arguments: argparse.Namespace) -> int:
    if arguments.count != 1:
        raise InputError("a gateway is listed once; to listen for longer, give duration_s:=")
    given = {name: v.content for name, v in from_command_line(arguments.settings).items()}
    kind = SURVEYS.get(arguments.device, SURVEYS["mqtt_bms"])
    settings = _checked(kind, {name: text for name, text in given.items() if text})
    print("listening ...", file=sys.stderr)
    found = survey(settings)
    for one in found:
        if arguments.json:
            print(_as_json(one.title, one.reading, launch=one.command))
        else:
            print(_as_text(one.title, one.reading, launch=one.command), end="\n\n")
    if not (arguments.json or (settings.cell and settings.cell_capacity_ah)):
        print("Fill in the capitals. cell:= is a guess from the voltages: check the chemistry.")
    return 0 if all(_is_sound(one.reading) for one in found) else 1


def _is_sound(reading: Reading) -> bool:
    return not np.isnan([*reading.voltage_v, *reading.temperature_c]).any()


def _checked(model: Any, values: dict[str, Any]) -> Any:
    try:
        return Document(values, Path("settings")).validate(model)
    except InputError as error:
        raise InputError(str(error).replace("settings:1: ", "")) from None


def _live_readings(
    node: Any, params: Any, pack: PackSettings, stack: ExitStack
) -> Iterator[tuple[str, Reading]]:
    rig, started = None, time.monotonic()
    if params.emulate:
        cells = node.count_cells(params) or pack.cells or 4
        emulated = Pack(load_cell(pack.cell or "generic_nmc"), cells)
        rig = Rig(emulated, scenario(params), lambda: (time.monotonic() - started) * params.speed)
    link = node.link(params, rig.cells if rig else None, rig, stack)
    stack.callback(link.close)
    current = CurrentSource(params, params.sample_period_s, stack, rig)
    due = 0.0
    while True:
        while not (link.listen() and current.is_ready()) or time.monotonic() < due:
            time.sleep(LISTEN_S)
        due = time.monotonic() + params.sample_period_s / params.speed
        if (reading := link.read()) is None:
            raise DeviceError(link.problem)
        reading = current.merge(reading)
        if current.link and current.link.problem:
            raise DeviceError(current.link.problem)
        yield f"{link.device.identity} on {link.device.place}", reading


def _remarks(reading: Reading) -> list[str]:
    remarks = [reading.current_note] if reading.current_note else []
    remarks += reading.notes
    total_v = reading.voltage_v.sum()
    if abs(total_v - reading.pack_v) > SUM_TOLERANCE * total_v:
        remarks.append("the cells do not add up to the pack; check their number and sense wires")
    return remarks


def _as_json(source: str, reading: Reading, **more: str) -> str:
    numbers = ("current_a", "voltage_v", "pack_v", "temperature_c")
    states = ("balancing", "charge_on", "discharge_on", "protections")
    return json.dumps(
        {"device": source}
        | {name: jsonable(getattr(reading, name), 6) for name in numbers}
        | {name: getattr(reading, name) for name in states}
        | {"remarks": _remarks(reading)}
        | more
    )


def _as_text(source: str, reading: Reading, **more: str) -> str:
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
