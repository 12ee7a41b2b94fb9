"""Show what a device reports, to check the wiring. It never switches anything.

The settings are those of the device's launch file:

  cellgraph probe jbd port:=/dev/ttyUSB0
  cellgraph probe bq76952 crc:=true thermistors:='[ts1, ts3]'
  cellgraph probe ina chip:=ina226 shunt_ohm:=0.002 current_sign:=charging
  cellgraph probe can map:=foxbms dbc:=foxbms.dbc cells:=18 temperatures:=8
  cellgraph probe can_log log:=drive.log map:=my_map.yaml
  cellgraph probe jbd emulate:=true

Behind a gateway it lists the batteries that it hears, each with its launch command:

  cellgraph probe esphome host:=HOST
  cellgraph probe home_assistant url:=http://HOST:8123
  cellgraph probe bluetooth
  cellgraph probe mqtt broker:=HOST
  cellgraph probe mqtt broker:=HOST source:=my_map.yaml duration_s:=90

It exits with 1 if nothing answers, or a cell voltage or a temperature is invalid.
"""

import argparse
import sys
import time
from collections import deque
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

import numpy as np

from cellgraph.cli.introspection.readings import reading_as_json, reading_as_text
from cellgraph.cli.introspection.survey import SURVEYS, survey, survey_settings
from cellgraph.cli.options.settings import checked_settings
from cellgraph.common.errors import InputError
from cellgraph.common.imports import load_named
from cellgraph.common.text import excerpt
from cellgraph.common.yamlfile import parse_value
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
    params, pack = checked_settings(node.Params, own), checked_settings(PackSettings, of_pack)
    sound = True
    with ExitStack() as stack:
        if arguments.device == "can_log":
            last = deque((reading for _, reading in readings_of(params)), arguments.count or None)
            readings: Iterator[tuple[str, Reading]] = ((str(params.log), one) for one in last)
        else:
            readings = _live_readings(node, params, pack, stack)
        for number, (source, reading) in enumerate(readings, 1):
            shown = reading_as_json if arguments.json else reading_as_text
            print(shown(source, reading), flush=True)
            sound = sound and _is_sound(reading)
            if number == arguments.count:
                break
    return 0 if sound else 1


def _scan() -> int:
    for one in bluetooth.scan():
        print(f"{one.bms} {excerpt(one.name)}: cellgraph probe bluetooth address:={one.address}")
    return 0


def _probe_gateway(arguments: argparse.Namespace) -> int:
    if arguments.count != 1:
        raise InputError("a gateway is listed once; to listen for longer, give duration_s:=")
    given = {name: v.content for name, v in from_command_line(arguments.settings).items()}
    settings = survey_settings(
        "mqtt_bms" if arguments.device == "mqtt" else arguments.device, given
    )
    print("listening ...", file=sys.stderr)
    found = survey(settings)
    for one in found:
        if arguments.json:
            print(reading_as_json(one.title, one.reading, launch=one.command))
        else:
            print(reading_as_text(one.title, one.reading, launch=one.command), end="\n\n")
    if not (arguments.json or (settings.cell and settings.cell_capacity_ah)):
        print("Fill in the capitals. cell:= is a guess from the voltages: check the chemistry.")
    return 0 if all(_is_sound(one.reading) for one in found) else 1


def _is_sound(reading: Reading) -> bool:
    return not np.isnan([*reading.voltage_v, *reading.temperature_c]).any()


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
