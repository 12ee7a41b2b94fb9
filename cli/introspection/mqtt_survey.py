"""Finding the batteries on an MQTT broker, and the command that launches each."""

import math
import shlex
from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from pydantic import Field

from cellgraph.common.mqtt import BrokerSettings, Topic, check_broker_settings
from cellgraph.nodes.sensors.drivers.base import DeviceError, Reading
from cellgraph.nodes.sensors.gateways.battery import Battery
from cellgraph.nodes.sensors.gateways.device import MERGED, reading_of
from cellgraph.nodes.sensors.gateways.mqtt import Source, subscribe
from cellgraph.nodes.sensors.gateways.subscription import Listener, listen_until
from cellgraph.nodes.sensors.gateways.suspicions import seems_merged
from cellgraph.nodes.sensors.gateways.topic_map import PRESETS, Address, load_map

LISTEN_S = 12.0  # every preset's gateway sends something within this
SLOWEST_S = 35.0  # and so does one that polls every 30 s, like ESPHome's daly_bms
HIGHEST_LFP_V = 3.7


class SurveySettings(BrokerSettings):
    source: Source | None = None  # default: every preset
    device: Topic | None = None
    duration_s: float | None = Field(None, gt=0)  # default: until every battery is counted
    stale_s: float | None = Field(None, gt=0)
    cell: str | None = None  # these two only go into the commands
    cell_capacity_ah: float | None = Field(None, gt=0)


@dataclass(frozen=True)
class Found:
    title: str
    reading: Reading
    command: str


def survey(settings: SurveySettings) -> list[Found]:
    check_broker_settings(settings)
    listeners = {
        str(source): Listener(load_map(source, settings.stale_s), settings.device)
        for source in ([settings.source] if settings.source else PRESETS)
    }

    def batteries() -> list[tuple[str, Battery]]:
        heard = ((source, b) for source, listener in listeners.items() for b in listener.found())
        # Many a gadget reports the voltage of its own battery.
        return [
            (source, battery) for source, battery in heard if battery.voltages or battery.current
        ]

    def done(now_s: float, waited_s: float) -> bool:
        if settings.duration_s:
            return waited_s >= settings.duration_s
        heard = [battery for _, battery in batteries()]
        if waited_s < max(LISTEN_S if heard else SLOWEST_S, (settings.stale_s or 0) / 3):
            return False
        paced = (b.interval_s > 0 or now_s - b.first_heard_at > SLOWEST_S for b in heard)
        return all(b.is_counted(now_s) for b in heard) and (bool(settings.stale_s) or all(paced))

    now_s = listen_until(partial(subscribe, settings), list(listeners.values()), done)
    found = [
        _describe(settings, source, battery, listeners[source], now_s)
        for source, battery in batteries()
    ]
    if not found:
        raise DeviceError(
            f"no battery was heard on {settings.broker}, and retained values do not count. "
            "For a slow gateway give stale_s:=200, for Venus OS device:=PORTAL_ID, and for a "
            f"gateway other than {', '.join(PRESETS)} a map as source:=FILE"
        )
    return sorted(found, key=lambda one: one.title)


def _describe(
    settings: SurveySettings, source: str, battery: Battery, listener: Listener, now_s: float
) -> Found:
    topics, address, cells = battery.topics, battery.address, battery.cells(now_s)
    alone = len(listener.batteries.found(Address(address.device))) == 1
    # An instance number is kept, because another may appear beside it.
    numbered = (address.part or "").isdecimal() and int(address.part or 0) > 0
    device = topics.device_argument(Address(address.device))
    if numbered or not alone or topics.address(device).device != address.device:
        device = topics.device_argument(address)
    thermometers = sorted(battery.thermometers)
    stale_s, read_s = settings.stale_s, now_s
    if not stale_s and battery.interval_s > topics.stale_s / 2:  # one lost message would stop it
        # Under the limit that the command sets, nothing heard so far has aged out.
        stale_s, read_s = math.ceil(3 * battery.interval_s), battery.first_heard_at
    reading = reading_of(battery, cells, thermometers, read_s).signed(topics.current_sign)
    notes = []
    if not cells:
        notes.append("only the pack's voltage was heard, so N is the number of cells in series")
    elif not battery.is_counted(now_s):
        notes.append("there may be more cells; listen for longer")
    if battery.overdue(read_s):
        notes.append("some topics have fallen silent; for a slow gateway, raise stale_s:=")
    if seems_merged(battery):
        notes.append(MERGED)
    if not thermometers:
        notes.append("no thermometer was heard; without one, nothing limits temperature")
    elif thermometers != list(range(1, len(thermometers) + 1)):
        notes.append(f"the thermometers' numbers are {', '.join(map(str, thermometers))}")
    is_nmc = cells and np.mean(reading.voltage_v > HIGHEST_LFP_V) > 0.5
    arguments = {
        "broker": settings.broker,
        "ca_file": settings.ca_file,
        "source": source,
        "device": device,
        "stale_s": stale_s and f"{stale_s:g}",
        "cells": battery.is_counted(now_s) and cells,
        "series": not cells and "N",
        "cell": settings.cell or ("generic_nmc" if is_nmc else "generic_lfp"),
        "cell_capacity_ah": f"{settings.cell_capacity_ah:g}" if settings.cell_capacity_ah else "AH",
    }
    words = [f"{name}:={value}" for name, value in arguments.items() if value]
    title = f"{source} gateway {device}".strip()
    return Found(
        f"{title}: {cells} cells" if cells else title,
        replace(reading, notes=tuple(notes)),
        shlex.join(["cellgraph", "launch", "mqtt_bms", *words]),
    )
