"""The current from a shunt, and the cells from the BMS."""

import json
import os
import tty
from contextlib import closing

import gateways
import pytest
from gateways import Publisher, State, VenusOs
from hardware import vedirect_block as block
from mosquitto import Mosquitto
from sensing import Sensor

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.drivers.vedirect import currents_in


def sensor(broker, current_from):
    given = {"broker": broker.address, "source": "esphome", "device": "jk-bms", "cells": 5}
    given |= {"cell": "generic_lfp", "current_from": json.dumps(current_from)}
    return closing(Sensor([f"{name}:={value}" for name, value in given.items()]))


def test_a_smartshunt_on_mqtt_replaces_the_current_until_it_fails(tmp_path):
    shunt = {"source": "venus", "device": "N/c0ffee/battery/279", "stale_s": 1.5}
    with (
        Mosquitto(tmp_path) as broker,
        Publisher(broker, lambda: gateways.esphome(State())),
        sensor(broker, shunt | {"broker": broker.address}) as one,
    ):
        with VenusOs(broker, lambda: gateways.venus(State(current_a=-11), shunt["device"], "")):
            good = one.sample(lambda message: message["current_a"] == -11)
        assert good["voltage_v"].tolist() == State().voltage_v and "current_fallback" not in good
        first = one.sample(lambda message: "current_fallback" in message)
        later = one.sample(lambda message: message["seq"] > first["seq"] + 2)
        assert later["current_a"] == -12.5 and later["charge_ah"] < first["charge_ah"]
        assert later["uncounted_s"] > first["uncounted_s"] and "battery/279" in one.node.trouble


def test_a_shunt_on_vedirect(tmp_path):
    shunt, port = os.openpty()
    tty.setraw(port)
    with (
        Mosquitto(tmp_path) as broker,
        Publisher(broker, lambda: gateways.esphome(State())),
        sensor(broker, {"port": os.ttyname(port), "stale_s": 1}) as one,
    ):
        one.sample(lambda message: os.write(shunt, block(-7250)) and message["current_a"] == -7.25)
        assert one.sample(lambda message: "current_fallback" in message)["current_a"] == -12.5
    os.close(shunt)
    os.close(port)


@pytest.mark.parametrize("cut", range(0, 170, 7))
def test_vedirect_skips_damaged_blocks_and_the_other_protocol(cut):
    whole = block(1000)
    stream = whole[9:] + whole[:20] + b":A0102000543\n" + whole[20:]
    stream += block(2000).replace(b"2000", b"2001") + block(-3000)
    first, rest = currents_in(stream[:cut])
    assert first + currents_in(rest + stream[cut:])[0] == [1, -3]


def test_a_source_of_no_known_kind_is_explained(tmp_path):
    with pytest.raises(InputError, match=r"current_from.*one of: broker"):
        sensor(Mosquitto(tmp_path), {"topic": "amps"})
