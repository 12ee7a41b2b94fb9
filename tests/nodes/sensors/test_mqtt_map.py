"""Topic maps, and what is made of a gateway's messages over time."""

import json

import gateways
import numpy as np
import pytest
from gateways import State
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.common.errors import InputError
from cellgraph.nodes.sensors.gateways.battery import Batteries
from cellgraph.nodes.sensors.gateways.device import reading_of
from cellgraph.nodes.sensors.gateways.subscription import whole_bursts
from cellgraph.nodes.sensors.gateways.topic_map import PRESETS, Address, load_map

MAPS = {source: load_map(source) for source in PRESETS}


def hear(batteries, messages, at_s=0.0, without=()):
    for topic, payload in messages.items():
        if not topic.endswith(without):
            batteries.add(topic, payload.encode(), False, at_s)
    return batteries.found(Address())[0]


def own_map(tmp_path, text):
    path = tmp_path / "map.yaml"
    path.write_text(f"version: 1\ncurrent_sign: charging\n{text}\n")
    return load_map(path)


def test_a_users_map_with_nested_json_units_and_another_devices_current(tmp_path):
    topics = own_map(
        tmp_path,
        'voltages: {topic: "tele/{device}/SENSOR", key: "bms.cells.{n}.mv", unit: mV}\n'
        'temperatures: {topic: "tele/{device}/SENSOR", key: "bms.t{n}", first: 0, unit: °F}\n'
        "current: {topic: shunt/amps, invalid: [65535]}",
    )
    assert topics.filters("shed") == ["shunt/amps", "tele/shed/SENSOR"]
    bms = {"cells": [{"mv": 3301}, {"mv": "3302"}], "t0": 68, "t1": 77, "total": 6603}
    batteries = Batteries(topics)
    battery = hear(batteries, {"tele/shed/SENSOR": json.dumps({"bms": bms}), "shunt/amps": "-4"})
    reading = reading_of(battery, battery.cells(1), sorted(battery.thermometers), 1.0)
    assert [reading.current_a, *reading.voltage_v] == pytest.approx([-4, 3.301, 3.302])
    assert reading.temperature_c == pytest.approx([20, 25])
    assert np.isnan(reading_of(hear(batteries, {"shunt/amps": "65535"}), 2, [], 1.0).current_a)


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('voltages: {topic: "{device}/+/{n}"}', r":3: .*write \*"),
        ('voltages:\n- {topic: "{devise}/{n}"}', r":4: .*did you mean '\{device\}'"),
        ('voltages: {topic: "{n}/{n}"}', "only once"),
        ('voltages: {topic: "{n}", key: "{n}"}', "once"),
        ('voltages: {topic: "a", key: "{device}"}', "only placeholder"),
        ('voltages: {topic: "{n}", unit: A}', ":3: .*V, mV"),
        ('voltages: {topic: "{n}"}\ncurrent: {topic: "a{n}"}', ":4: there is one current"),
        ('voltages: {topic: "{n}", kye: a}', "did you mean 'key'"),
        ("temperatures: {topic: a}", "needs 'voltages'"),
    ],
)
def test_a_bad_map_is_explained(tmp_path, text, expected):
    with pytest.raises(InputError, match=expected):
        own_map(tmp_path, text)


@pytest.mark.parametrize("device", ["c0ffee", "N/c0ffee", "N/c0ffee/", "N/c0ffee/battery/512/"])
def test_the_ways_to_name_a_venus_device(device):
    assert MAPS["venus"].address(device).device == "c0ffee"


@pytest.mark.parametrize("without", [("/5",), ("/5", "total_voltage")])
def test_a_top_cell_that_is_held_back_is_waited_for(without):
    batteries = Batteries(MAPS["batmon"])
    for at_s in range(11):
        assert not hear(batteries, gateways.batmon(State()), at_s, without).is_counted(at_s)
    for at_s in 11, 22:
        battery = hear(batteries, gateways.batmon(State()), at_s, without[1:])
    assert battery.is_counted(22) and battery.cells(22) == 5


def test_cells_that_come_in_groups_are_counted_after_a_whole_round():
    batteries = Batteries(MAPS["diybms"])
    cells = list(gateways.diybms(State([3.3] * 24)).items())[:24]
    counted = [
        hear(batteries, dict(cells[step % 3 * 8 :][:8]), 5 * step).is_counted(5 * step)
        for step in range(6)
    ]
    assert counted == [False] * 5 + [True]


def test_slow_cells_follow_the_packs_voltage_unless_a_contactor_opens():
    batteries = Batteries(MAPS["battery_emulator"])
    hear(batteries, gateways.battery_emulator(State([3.70, 3.72], 0)))
    loaded = gateways.battery_emulator(State([3.60, 3.62], -100))
    battery = hear(batteries, loaded, 30, ("spec_data",))
    assert battery.voltage_v(2, 30) == pytest.approx([3.60, 3.62])
    battery = hear(batteries, gateways.battery_emulator(State([0.1, 0.1])), 35, ("spec_data",))
    assert battery.voltage_v(2, 35) == pytest.approx([3.70, 3.72])


def test_the_first_entry_that_is_heard_gives_the_current():
    batteries = Batteries(MAPS["esphome"])
    reading = reading_of(hear(batteries, gateways.esphome_daly(State())), 5, [], 0.0)
    assert (reading.current_a, reading.pack_v) == (-12.5, 16.61)
    battery = hear(batteries, {"daly/sensor/current/state": "3"})
    assert reading_of(hear(batteries, gateways.esphome_daly(State())), 5, [], 0.0).current_a == 3
    assert battery.strings == 1


def test_the_current_of_two_banks_is_not_taken_for_one_banks():
    messages = gateways.diybms(State()) | gateways.diybms(State(), bank=1)
    reading = reading_of(hear(Batteries(MAPS["diybms"]), messages), 5, [], 0.0)
    assert np.isnan(reading.current_a) and "2 strings" in reading.current_note


@pytest.mark.parametrize(
    ("source", "topic", "payload", "expected"),
    [
        ("esphome", "jk-bms/sensor/current/state", "nan", np.nan),
        ("esphome", "jk-bms/sensor/current/state", "None", np.nan),
        ("venus", "N/c0ffee/battery/512/Dc/0/Current", '{"value": null}', np.nan),
        ("venus", "N/c0ffee/battery/512/Dc/0/Current", "", np.nan),
        ("diybms", "emon/diybms/modbus_A90", '{"valid": 0}', np.nan),
        ("diybms", "emon/diybms/modbus_A90", '{"valid": 1}', -12.5),
    ],
)
def test_each_gateways_word_for_no_current(source, topic, payload, expected):
    batteries = Batteries(MAPS[source])
    hear(batteries, getattr(gateways, source)(State()))
    np.testing.assert_equal(
        reading_of(hear(batteries, {topic: payload}), 5, [], 1).current_a, expected
    )


KEYS = st.sampled_from(["value", "voltage", "valid", "current", "cell_voltages", "battery_voltage"])
JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=3),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=5,
)


@given(st.sampled_from(list(PRESETS)), st.binary(max_size=8) | JSON.map(json.dumps).map(str.encode))
def test_no_payload_breaks_a_reading(source, payload):
    batteries, messages = Batteries(MAPS[source]), getattr(gateways, source)(State())
    hear(batteries, messages)
    for topic in messages:
        batteries.add(topic, payload, False, 1.0)
    battery = batteries.found(Address())[0]
    battery.is_counted(1.0)
    reading = reading_of(battery, 5, [1], 1.0)
    assert not np.isinf([reading.current_a, *reading.voltage_v, *reading.temperature_c]).any()


@pytest.mark.parametrize(
    ("times_s", "now_s", "expected"),
    [
        ([], 1.0, 0),
        ([0.0, 0.01, 0.02], 0.05, 0),
        ([0.0, 0.01, 0.02], 0.2, 3),
        ([0.0, 0.01, 1.0, 1.01], 1.02, 2),
        ([0.0, 0.09, 0.18, 0.23, 0.28, 0.33, 0.34, 0.42, 0.43, 0.49, 0.5], 0.51, 7),
    ],
)
def test_a_burst_is_taken_whole_or_cut_at_a_pause(times_s, now_s, expected):
    assert whole_bursts(times_s, now_s) == expected
