"""A BMS on Bluetooth, through aiobmsble."""

import asyncio
import itertools
import os
import sys
from collections.abc import Callable, Iterator, Sequence
from functools import partial
from types import ModuleType
from typing import Any, NamedTuple

from pydantic import Field

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.background import BackgroundConnection
from cellgraph.nodes.sensors.gateways.entities import Role, entity_map
from cellgraph.nodes.sensors.gateways.settings import GatewaySettings, Variable
from cellgraph.nodes.sensors.gateways.subscription import Connection, Deliver
from cellgraph.nodes.sensors.gateways.topic_map import TopicMap

SECRET = "CELLGRAPH_BLUETOOTH_SECRET"
SCAN_S, UPDATE_S = 15.0, 60.0
RECONNECT_S = 30.0  # allowed for a scan and a new connection, before values age out
ON_THE_CELLS = ("CELL", "CELL_MAX", "CELL_MIN", "GENERIC")
KINDS = {
    "current": "current",
    "voltage": "voltage",
    "cell_voltages": "cell",
    "chrg_mosfet": "charge_mosfet",
    "dischrg_mosfet": "discharge_mosfet",
}
NOT_FOR_SAFETY = (
    "the makers of aiobmsble rule out its use where safety depends on it, and Bluetooth drops out; "
    "steer an inverter from it only if the BMS protects the pack by itself"
)


class Nearby(NamedTuple):
    address: str
    name: str
    bms: str


def _library(module: str) -> ModuleType:
    if sys.version_info < (3, 12):
        raise InputError(
            "Bluetooth needs Python 3.12 or later, for the aiobmsble library, and this is "
            f"{sys.version.split()[0]}. The rest of cellgraph runs on 3.11"
        )
    return import_extra(module, "bluetooth")


class BluetoothSettings(GatewaySettings):
    address: str = Field(pattern=r"^[0-9A-Fa-f]{2}([:-]?[0-9A-Fa-f]{2})+$")
    bms: str | None = Field(None, pattern=r"^\w+$")  # default: told from its advertisement
    poll_s: float = Field(5.0, ge=0.1, le=600)
    secret_env: Variable = SECRET  # the variable that holds the BMS's password, if it has one

    @property
    def place(self) -> str:
        return f"Bluetooth {self.address}"

    @property
    def identity(self) -> str:
        return self.bms or "Bluetooth BMS"

    @property
    def probe(self) -> str:
        return "bluetooth"

    def topic_map(self) -> TopicMap:
        plugins = _library("aiobmsble.utils").load_bms_plugins() if self.bms else ()
        _library("aiobmsble")
        names = sorted(plugin.__name__.rpartition(".")[2] for plugin in plugins)
        if self.bms and self.bms not in names:
            raise InputError(f"unknown bms '{self.bms}'; {suggest(self.bms, names)}")
        return entity_map(self.stale_s or RECONNECT_S + 3 * self.poll_s, listed=True)

    def connect(self, filters: Sequence[str], deliver: Deliver) -> Connection:
        return BackgroundConnection(partial(_session, self, deliver))


def scan(duration_s: float = SCAN_S) -> list[Nearby]:
    """The BMSs whose advertisements are heard. None is connected to."""
    bleak, utils = _library("bleak"), _library("aiobmsble.utils")

    async def listen() -> list[Nearby]:
        heard = await bleak.BleakScanner.discover(duration_s, return_adv=True)
        return [
            Nearby(address, device.name or "", kind.__module__.rpartition(".")[2])
            for address, (device, advertisement) in sorted(heard.items())
            if (kind := await utils.bms_identify(advertisement, address))
        ]

    try:
        nearby = asyncio.run(listen())
    except (bleak.exc.BleakError, OSError) as error:
        raise DeviceError(f"cannot scan ({error}); is Bluetooth on, and BlueZ running?") from error
    if not nearby:
        raise DeviceError("no known BMS advertises itself; close its phone app, and come closer")
    return nearby


def messages_of(sample: dict[str, Any], battery: str) -> Iterator[tuple[str, bytes]]:
    for key, kind in KINDS.items():
        if key in sample:
            yield Role(battery, kind).message(sample[key], listed=True)
    for number, probe in enumerate(sample.get("temp_values", ()), 1):
        if probe.type.name in ON_THE_CELLS:
            yield Role(battery, "temperature", number).message(probe.value, listed=True)
    code = sample.get("problem_code")
    yield Role(battery, "alarms").message(f"the BMS's problem code {code:#x}" if code else "")


async def _session(
    settings: BluetoothSettings, deliver: Deliver, established: Callable[[], None]
) -> None:
    library, utils = _library("aiobmsble"), _library("aiobmsble.utils")
    advertisements = []

    def is_ours(device: Any, advertisement: Any) -> bool:
        if ours := bool(device.address.lower() == settings.address.lower()):
            advertisements.append(advertisement)
        return ours

    device = await _library("bleak").BleakScanner.find_device_by_filter(is_ours, SCAN_S)
    if device is None:
        raise DeviceError("it is not in range, or another program or a phone is connected to it")
    kind = await (
        utils.bms_cls(settings.bms)
        if settings.bms
        else utils.bms_identify(advertisements[-1], device.address)
    )
    if kind is None:
        raise DeviceError("its advertisement is that of no known BMS; name its type as bms:=")
    config = library.BMSConfig(keep_alive=True, secret=os.environ.get(settings.secret_env, ""))
    async with kind(device, config) as bms:
        for count in itertools.count():
            async with asyncio.timeout(UPDATE_S):
                sample = await bms.async_update()
            if sample.get("pack_count", 1) > 1:
                raise DeviceError("it gives the cells of several packs as one list")
            for topic, payload in messages_of(sample, settings.device or "battery"):
                deliver(topic, payload, False)
            if not count:
                established()
            await asyncio.sleep(settings.poll_s)
