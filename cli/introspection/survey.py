"""Finding the batteries behind a gateway, and the command that launches each."""

import math
import shlex
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from pydantic import BaseModel, Field, PositiveInt

from cellgraph.cli.options.settings import checked_settings
from cellgraph.common.mqtt import BrokerSettings, Topic, check_broker_settings
from cellgraph.common.yamlfile import parse_value
from cellgraph.nodes.sensors.drivers.base import DeviceError, Reading
from cellgraph.nodes.sensors.gateways.battery import Battery
from cellgraph.nodes.sensors.gateways.bluetooth import BluetoothSettings
from cellgraph.nodes.sensors.gateways.device import MERGED, reading_of
from cellgraph.nodes.sensors.gateways.esphome import EsphomeSettings
from cellgraph.nodes.sensors.gateways.home_assistant import HomeAssistantSettings
from cellgraph.nodes.sensors.gateways.mqtt import Source, subscribe
from cellgraph.nodes.sensors.gateways.subscription import Connect, Listener, listen_until
from cellgraph.nodes.sensors.gateways.suspicions import seems_merged
from cellgraph.nodes.sensors.gateways.topic_map import PRESETS, Address, load_map

LISTEN_S = 12.0  # every preset's gateway sends something within this
SLOWEST_S = 35.0  # and so does one that polls every 30 s, like ESPHome's daly_bms
HIGHEST_LFP_V = 3.7


class Wishes(BaseModel):
    duration_s: float | None = Field(None, gt=0)  # default: until every battery is counted
    cell: str | None = None  # these two only go into the commands
    cell_capacity_ah: float | None = Field(None, gt=0)


class BrokerSurvey(BrokerSettings, Wishes):
    source: Source | None = None  # default: every preset
    device: Topic | None = None
    stale_s: float | None = Field(None, gt=0)
    thermometers: list[PositiveInt] | None = None


class EsphomeSurvey(EsphomeSettings, Wishes):
    pass


class HomeAssistantSurvey(HomeAssistantSettings, Wishes):
    pass


class BluetoothSurvey(BluetoothSettings, Wishes):
    pass


Survey = BrokerSurvey | EsphomeSurvey | HomeAssistantSurvey | BluetoothSurvey
SURVEYS: dict[str, type[Survey]] = {  # by launch
    "mqtt_bms": BrokerSurvey,
    "esphome": EsphomeSurvey,
    "home_assistant": HomeAssistantSurvey,
    "bluetooth": BluetoothSurvey,
}


@dataclass(frozen=True)
class Found:
    title: str
    reading: Reading
    launch: str
    arguments: dict[str, Any]  # capitals stand for what only the owner knows
    battery: Battery
    cells: int  # 0 if only the pack's voltage was heard
    missing_cells: float  # as in `Battery`

    @property
    def command(self) -> str:
        words = [f"{name}:={value}" for name, value in self.arguments.items()]
        return shlex.join(["cellgraph", "launch", self.launch, *words])


def survey_settings(launch: str, typed: dict[str, str]) -> Survey:
    given: dict[str, Any] = {name: text for name, text in typed.items() if text}
    if "thermometers" in given:
        given["thermometers"] = parse_value(given["thermometers"])
    settings: Survey = checked_settings(SURVEYS[launch], given)
    return settings


def survey(settings: Survey) -> list[Found]:
    connect: Connect
    if isinstance(settings, BrokerSurvey):
        check_broker_settings(settings)
        sources = [settings.source] if settings.source else PRESETS
        maps = {str(source): load_map(source, settings.stale_s) for source in sources}
        connect = partial(subscribe, settings)
    else:
        maps, connect = {"": settings.topic_map()}, settings.connect
    listeners = {source: Listener(topics, settings.device) for source, topics in maps.items()}
    all_at_once = isinstance(settings, HomeAssistantSurvey | BluetoothSurvey)

    def batteries() -> list[tuple[str, Battery]]:
        heard = ((source, b) for source, listener in listeners.items() for b in listener.found())
        # Many a gadget reports the voltage of its own battery.
        useful = [(source, one) for source, one in heard if one.voltages or one.current]
        with_cells = [(source, one) for source, one in useful if one.voltages]
        return with_cells if with_cells and all_at_once else useful  # and so does many a plug

    def done(now_s: float, waited_s: float) -> bool:
        if settings.duration_s:
            return waited_s >= settings.duration_s
        heard = [battery for _, battery in batteries()]
        if all_at_once and heard:
            return True
        if waited_s < max(LISTEN_S if heard else SLOWEST_S, (settings.stale_s or 0) / 3):
            return False
        paced = (b.interval_s > 0 or now_s - b.first_heard_at > SLOWEST_S for b in heard)
        return all(b.is_counted(now_s) for b in heard) and (bool(settings.stale_s) or all(paced))

    try:
        now_s = listen_until(connect, list(listeners.values()), done)
    except DeviceError as error:
        if isinstance(settings, BrokerSurvey):
            raise
        raise DeviceError(f"{settings.place}: {error}") from None
    found = [
        _describe(settings, source, battery, listeners[source], now_s)
        for source, battery in batteries()
    ]
    if not found and not isinstance(settings, BrokerSurvey):
        raise DeviceError(f"{settings.place}: no voltage has arrived; is the BMS connected?")
    if not found and isinstance(settings, BrokerSurvey):
        raise DeviceError(
            f"no battery was heard on {settings.broker}, and retained values do not count. "
            "For a slow gateway give stale_s:=200, for Venus OS device:=PORTAL_ID, and for a "
            f"gateway other than {', '.join(PRESETS)} a map as source:=FILE"
        )
    return sorted(found, key=lambda one: one.title)


def _describe(
    settings: Survey, source: str, battery: Battery, listener: Listener, now_s: float
) -> Found:
    topics, address, cells = battery.topics, battery.address, battery.cells(now_s)
    alone = len(listener.batteries.found(Address(address.device))) == 1
    # An instance number is kept, because another may appear beside it.
    numbered = (address.part or "").isdecimal() and int(address.part or 0) > 0
    device = topics.device_argument(Address(address.device))
    if numbered or not alone or topics.address(device).device != address.device:
        device = topics.device_argument(address)
    thermometers = settings.thermometers or sorted(battery.thermometers)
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
    if isinstance(settings, BluetoothSurvey):
        device = ""
    arguments = settings.model_dump(exclude_defaults=True, exclude=set(Wishes.model_fields)) | {
        "source": source,
        "device": device,
        "stale_s": stale_s and f"{stale_s:g}",
        "cells": battery.is_counted(now_s) and cells,
        "series": not cells and "N",
        "cell": settings.cell or ("generic_nmc" if is_nmc else "generic_lfp"),
        "cell_capacity_ah": f"{settings.cell_capacity_ah:g}" if settings.cell_capacity_ah else "AH",
    }
    launch = next(name for name, kind in SURVEYS.items() if isinstance(settings, kind))
    title = f"{source or launch} gateway {device}".strip()
    return Found(
        f"{title}: {cells} cells" if cells else title,
        replace(reading, notes=tuple(notes)),
        launch,
        {name: value for name, value in arguments.items() if value},
        battery,
        cells,
        battery.missing_cells(read_s),
    )
