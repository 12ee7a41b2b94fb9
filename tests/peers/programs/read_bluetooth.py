"""Runs `cellgraph` with aiobmsble's own mock of a radio, which replays frames of real BMSs.

Arguments: the folder of aiobmsble's source, a BMS type, its mock's class, then cellgraph's.
"""

import importlib
import sys

import aiobmsble.basebms
import bleak
from aiobmsble.test_data import bms_advertisements

from cellgraph.cli.main import main

source, kind, mock, *arguments = sys.argv[1:]
sys.path.append(source)
aiobmsble.basebms.BleakClient = getattr(importlib.import_module(f"tests.bms.test_{kind}"), mock)
advertisement, address, *_ = next(iter(bms_advertisements(kind)))
address = address or "02:00:00:00:00:01"
device = importlib.import_module("tests.bluetooth").generate_ble_device(address, "Shed")


async def find(wanted, _timeout_s):
    return device if wanted(device, advertisement) else None


async def discover(_timeout_s, return_adv):
    return {address: (device, advertisement)}


bleak.BleakScanner.find_device_by_filter, bleak.BleakScanner.discover = find, discover
sys.exit(main(arguments))
