"""What gateways do wrong, on a clock that the test moves."""

import math

import gateways
import numpy as np
import pytest
from gateways import State

from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.drivers.bms_limits import bms_limits_a
from cellgraph.nodes.sensors.gateways.device import Gateway
from cellgraph.nodes.sensors.gateways.mqtt import MqttSettings


class Bench:
    """A gateway that sends a round every 5 s, and the device that hears it."""

    problem, connected, connections = "", True, 1

    def __init__(self, source="esphome", device="jk-bms", cells=5, **more):
        bench = self

        class Settings(MqttSettings):
            def connect(self, filters, deliver):
                bench.deliver = deliver
                return bench

        self.now_s = 0.0
        settings = Settings(broker="127.0.0.1", source=source, device=device, **more)
        self.device = Gateway(settings, cells, lambda: self.now_s)
        self.device.open()

    def publish(self, topic, payload):
        pass

    def round(self, *bursts, retained=False, takes_s=5.0):
        """The reading after it, or why there is none."""
        for messages in bursts:
            for topic, payload in messages.items():
                self.deliver(topic, str(payload).encode(), retained)
        self.now_s += takes_s
        self.device.listen()
        try:
            return self.device.read()
        except DeviceError as error:
            return str(error)

    def rounds(self, count, *bursts):
        return [self.round(*bursts) for _ in range(count)][-1]


def sensors(**values):
    return {f"jk-bms/sensor/{name}/state": value for name, value in values.items()}


USUAL = gateways.esphome(State())
BARE = {topic: payload for topic, payload in USUAL.items() if "temperature" not in topic}


@pytest.mark.parametrize("name", ["battery_temperature", "cell_temperature"])
def test_paces_and_seploss_thermometers_are_found(name):
    messages = BARE | sensors(**{f"{name}_1": 20, f"{name}_2": 21}, environment_temperature=5)
    assert Bench().round(messages).temperature_c.tolist() == [20, 21]


def test_a_jks_mosfet_sensor_and_empty_inputs_count_only_if_named():
    messages = USUAL | sensors(temperature_sensor_4=0.0, temperature_sensor_5=61)
    assert Bench().rounds(4, messages).temperature_c.tolist() == [21.5, 22.5]
    assert Bench(thermometers=[5]).round(messages).temperature_c.tolist() == [61]


def test_thermometers_that_are_dead_from_the_start_are_named(caplog):
    bench = Bench()
    reading = bench.rounds(3, BARE | sensors(temperature_sensor_1="nan", temperature_sensor_2=-200))
    assert "nothing limits temperature" in reading.warnings["no_thermometer"]
    assert "thermometer 1, 2" in caplog.text
    assert not bench.rounds(3, USUAL).warnings["no_thermometer"]


def test_stray_messages_add_no_cell_and_no_thermometer():
    bench = Bench()
    bench.rounds(4, USUAL)
    for _ in range(4):
        bench.round(USUAL, sensors(temperature_sensor_4=80, cell_voltage_30=3.3))
        reading = bench.rounds(10, USUAL)
        assert (len(reading.voltage_v), len(reading.temperature_c), reading.notes) == (5, 2, ())


@pytest.mark.parametrize("dead", [2, 5])
@pytest.mark.parametrize("without", ["nothing", "total_voltage"])
def test_a_cell_that_reads_nan_at_the_start_is_counted(dead, without):
    bench = Bench()
    messages = {topic: payload for topic, payload in USUAL.items() if without not in topic}
    bench.rounds(2, messages | sensors(**{f"cell_voltage_{dead}": "nan"}))
    battery = bench.device._battery()
    assert battery.cells(bench.now_s) == 5 and battery.is_counted(bench.now_s)


def test_an_outage_is_one_loss_from_the_first_stale_value_to_the_last_fresh_one():
    bench, items = Bench(), list(USUAL.items())
    halves = dict(items[:3]), dict(items[3:])
    script = [*halves] * 4 + [{}] * 20 + [*halves] * 2
    readings = [bench.round(messages, takes_s=2.0) for messages in script][1:]
    lost = [isinstance(reading, str) for reading in readings]
    assert any(lost) and not lost[-1]
    for reading in (one for one in readings if not isinstance(one, str)):
        assert np.isfinite([reading.current_a, *reading.voltage_v]).all()


def test_one_frame_repeated_is_a_lost_gateway_until_it_changes():
    bench = Bench()
    for step in range(30):
        bench.round(USUAL | sensors(current=-12 - step % 3 / 10))
    assert bench.rounds(100, USUAL).current_a == -12.5
    assert "repeated one reading" in bench.rounds(30, USUAL)
    assert bench.round(USUAL | sensors(current=-3)).current_a == -3


def test_a_quiet_pack_at_rest_is_given_half_a_day():
    bench, rest = Bench(stale_s=3600), gateways.esphome(State(current_a=0))
    hours = [isinstance(bench.round(rest, takes_s=1800), str) for _ in range(48)].index(True) / 2
    assert 11 < hours < 13


def test_two_batteries_on_the_same_topics_are_noticed_and_a_pulsing_load_is_not():
    twin = State([3.298, 3.321, 3.309, 3.331, 3.340], -9.0)
    assert Bench().rounds(7, USUAL, gateways.esphome(twin)).warnings["merged_batteries"]
    loaded = State([volts - 0.02 for volts in State().voltage_v], -60.0)
    assert not Bench().rounds(7, USUAL, gateways.esphome(loaded)).warnings["merged_batteries"]


def limits(reading):
    return [None if math.isnan(amps) else amps for amps in bms_limits_a(reading, True)]


def test_a_switch_holds_from_its_retained_state_but_not_from_a_booting_gateway():
    bench, switch = Bench(), "jk-bms/switch/charging/state"
    bench.round({switch: "OFF"}, retained=True)
    assert limits(bench.rounds(10, USUAL)) == [0, None]
    assert limits(bench.round(USUAL, {switch: "ON"})) == [None, None]
    assert limits(bench.round({switch: "OFF"})) == [None, None]
    assert limits(bench.round(USUAL)) == [0, None]


def test_flags_that_may_only_tell_the_direction_count_once_both_were_on():
    def flags(charging, discharging):
        topic = "jk-bms/binary_sensor/{}/state".format
        return {topic("charging"): charging, topic("discharging"): discharging}

    bench = Bench()
    for states in ("ON", "OFF"), ("OFF", "ON"), ("ON", "OFF"), ("ON", "ON"):
        assert limits(bench.rounds(3, USUAL, flags(*states))) == [None, None]
    assert limits(bench.round(USUAL, flags("ON", "OFF"))) == [None, 0]


def test_an_alarm_forbids_what_it_names():
    bench = Bench()
    reading = bench.round(USUAL | sensors(errors="Wire resistance;Cell Undervoltage"))
    assert reading.protections == ("Wire resistance", "Cell Undervoltage")
    assert limits(reading) == [None, 0] and not bench.round(USUAL).protections


def test_venus_states_its_limits():
    stated = {"Info/MaxChargeCurrent": 35, "Io/AllowToDischarge": 0}
    messages = {f"N/c0ffee/battery/512/{key}": f'{{"value": {n}}}' for key, n in stated.items()}
    assert limits(Bench("venus", "c0ffee").round(gateways.venus(State()), messages)) == [35, 0]


def test_a_users_map_names_flags_and_scales(tmp_path):
    path = tmp_path / "map.yaml"
    path.write_text(
        "version: 1\ncurrent_sign: charging\n"
        "voltages: {topic: bms, key: 'cells.{n}', scale: 0.01}\n"
        "current: {topic: bms, key: amps, scale: 0.1}\n"
        "discharge_on: {topic: bms, key: fet}\n"
        "alarms: {topic: bms, key: ov, text: cell overvoltage}\n"
    )
    payload = '{"cells": [330], "amps": -25, "fet": true, "ov": %s}'
    bench = Bench(path, None, 1)
    reading = bench.round({"bms": payload % "true"})
    assert [*reading.voltage_v, reading.current_a] == pytest.approx([3.3, -2.5])
    assert limits(reading) == [0, None] and limits(bench.round({"bms": payload % 0})) == [None] * 2
