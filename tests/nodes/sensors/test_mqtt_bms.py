"""The MQTT sensor and `probe`, against a real Mosquitto."""

import json
import re
import shlex
import threading
from contextlib import closing

import gateways
import numpy as np
import pytest
from gateways import Publisher, State, VenusOs
from graph import free_port
from mosquitto import Listener, Mosquitto
from sensing import Sensor

from cellgraph.cli.introspection import survey
from cellgraph.cli.main import main
from cellgraph.common.errors import InputError
from cellgraph.launch.loader import load
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.topic_map import PRESETS

DEVICES = {
    "esphome": "jk-bms",
    "batmon": "garage",
    "venus": "N/c0ffee/battery/512",
    "battery_emulator": "battery-emulator-a1b2",
    "diybms": "emon/diybms",
}


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


def words(broker, source="esphome", **more):
    given = {"broker": broker.address, "source": source, "device": DEVICES.get(source)}
    given |= {"cell": "generic_lfp", "cell_capacity_ah": 280} | more
    return [f"{name}:={value}" for name, value in given.items() if value is not None]


def sensor(broker, source="esphome", **more):
    return closing(Sensor(words(broker, source, **more)))


def is_whole(message):
    return np.isfinite([message["current_a"], *message["voltage_v"]]).all()


@pytest.mark.parametrize("source", PRESETS)
def test_a_preset_reads_its_gateway(broker, source):
    state, threads = State(), threading.active_count()
    kind = VenusOs if source == "venus" else Publisher
    with kind(broker, lambda: getattr(gateways, source)(state)), sensor(broker, source) as one:
        message = one.sample()
        assert message["voltage_v"].tolist() == state.voltage_v
        assert message["temperature_c"].tolist() == state.temperature_c
        assert (message["current_a"], message["pack_voltage_v"]) == (-12.5, 16.61)
        assert not one.node.trouble
        state.current_a = 30.0
        one.sample(lambda message: message["current_a"] == 30)
    assert threading.active_count() <= threads  # the launcher forks after it has counted


def test_retained_values_are_neither_read_nor_counted(broker):
    with Listener(broker) as old:
        for topic, payload in gateways.esphome(State([3.0] * 8, 99)).items():
            old.client.publish(topic, payload, qos=1, retain=True).wait_for_publish()
    with pytest.raises(DeviceError, match=r"retained values do not count.*cellgraph probe"):
        load("mqtt_bms", words(broker, stale_s=0.4))

    def used_topics():
        return {t: p for t, p in gateways.esphome(State()).items() if p != "0.000"}

    with Publisher(broker, used_topics, retain=True), sensor(broker) as one:
        assert one.sample()["voltage_v"].tolist() == State().voltage_v


def test_each_topic_ages_out_and_the_sensor_outlives_the_broker(tmp_path):
    broker, dropped = Mosquitto(tmp_path), set()

    def messages():
        return {
            t: p for t, p in gateways.esphome(State()).items() if t.split("/")[2] not in dropped
        }

    with sensor(broker, cells=5, stale_s=0.7, current_sign="discharging") as one:
        assert not is_whole(one.sample()) and "cannot be reached" in one.node.trouble
        with broker, Publisher(broker, messages):
            assert one.sample(is_whole)["current_a"] == 12.5
            one.sample(lambda _: one.node.checkpoint()["thermometers"])
            dropped |= {"cell_voltage_2", "temperature_sensor_1"}
            invalid = [False, True, False, False, False, True, False]
            one.sample(
                lambda m: np.isnan([*m["voltage_v"], *m["temperature_c"]]).tolist() == invalid
            )
            assert "stale_s" in one.node.trouble
            dropped.add("current")
            before = one.sample(lambda m: np.isnan(m["current_a"]))
            after = one.sample(lambda m: m["seq"] > before["seq"] + 1)
            assert after["charge_ah"] == before["charge_ah"]
            assert after["uncounted_s"] > before["uncounted_s"]
        one.sample(lambda m: np.isnan(m["voltage_v"]).all())
        assert broker.address in one.node.trouble


def test_a_broken_thermometer_is_still_missed_after_a_restart(broker):
    state = State()
    with Publisher(broker, lambda: gateways.esphome(state)):
        with sensor(broker, cells=5) as one:
            one.sample(lambda _: one.node.checkpoint()["thermometers"])
            saved = one.node.checkpoint()
        state.temperature_c = [21.5, -200]
        with sensor(broker, cells=5) as one, sensor(broker, cells=5, thermometers=[1]) as chosen:
            for each in one, chosen:
                each.node.resume(saved, 10.0)
            np.testing.assert_equal(one.sample()["temperature_c"], [21.5, np.nan])
            assert chosen.sample()["temperature_c"].tolist() == [21.5]


def test_venus_is_kept_awake_and_asked_for_what_does_not_change(broker):
    with (
        VenusOs(broker, lambda: gateways.venus(State(), cell="Cell/{}/Volts"), alive_s=1.5) as gx,
        sensor(broker, "venus", device="c0ffee", stale_s=2.7) as one,
    ):
        assert is_whole(one.sample(lambda m: m["time_s"] > 3 or not is_whole(m)))
    assert "R/c0ffee/battery/512/Dc" in gx.heard
    assert "R/c0ffee/battery/512/Voltages" in gx.heard  # it has a sum there
    assert gx.republished == 2  # for the connection that counts the cells, and the node's


def test_a_gateway_with_only_the_packs_voltage_needs_series(broker):
    with VenusOs(broker, lambda: gateways.venus(State([3.3] * 16), cell="")):
        with pytest.raises(InputError, match=r"only the pack's voltage.*series:=N"):
            load("mqtt_bms", words(broker, "venus", stale_s=0.6))
        with sensor(broker, "venus", series=16) as one:
            assert one.sample()["voltage_v"] == pytest.approx([3.3])


def test_two_batteries_on_one_node_are_never_mixed(broker):
    def messages():
        other = State([3.2] * 4, 7.0)
        return gateways.esphome(State(), name="bms0_") | gateways.esphome(other, name="bms1_")

    with Publisher(broker, messages):
        with sensor(broker, cells=4) as one:
            one.sample(lambda _: "device:=jk-bms/sensor/bms0_ or" in one.node.trouble)
        with sensor(broker, device="jk-bms/sensor/bms1_") as one:
            message = one.sample()
            assert (message["voltage_v"].tolist(), message["current_a"]) == ([3.2] * 4, 7.0)


def test_too_few_cells_are_not_watched_in_silence(broker):
    with Publisher(broker, lambda: gateways.esphome(State())), sensor(broker, cells=4) as one:
        assert not is_whole(one.sample()) and "set cells:=5" in one.node.trouble


def test_bleeding_that_a_gateway_reports_is_counted(broker):
    with (
        Publisher(broker, lambda: gateways.diybms(State(), bleeding=[2])),
        sensor(broker, "diybms", bleed_ohm=4) as one,
    ):
        assert one.sample()["bleed_a"].tolist() == [0, 3.312 / 4, 0, 0, 0]


def test_probe_lists_every_battery_with_a_command_that_works(broker, capsys):
    def others():
        messages = gateways.esphome(State(), name="jk-bms_") | gateways.diybms(State())
        messages |= gateways.batmon(State([3.9] * 3), "it's $(mine)")
        messages |= gateways.battery_emulator(State())
        messages |= gateways.battery_emulator(State([3.3] * 96), suffix="_2")
        return messages | {"doorbell/info": '{"battery_voltage": 2.9}', "x/1/2": "\xff"}

    def on_venus():
        return gateways.venus(State()) | gateways.venus(State(), "N/c0ffee/battery/279", "")

    with Publisher(broker, others), VenusOs(broker, on_venus):
        asked = f"broker:={broker.address}", "duration_s:=1", "cell_capacity_ah:=280"
        assert main(["probe", "mqtt", *asked, "--json"]) == 0
        found = {}
        for line in capsys.readouterr().out.splitlines():
            command = shlex.split(json.loads(line)["launch"].replace("series:=N", "series:=5"))
            assert command[:3] == ["cellgraph", "launch", "mqtt_bms"]
            with closing(Sensor(command[3:])) as one:
                cells = np.isfinite(one.sample()["voltage_v"]).sum()
                found[one.node.params.device] = cells, one.node.pack.cell.name
    assert found == {
        "jk-bms": (5, "generic_lfp"),
        "it's $(mine)": (3, "generic_nmc"),
        "emon/diybms": (5, "generic_lfp"),
        "battery-emulator-a1b2/spec_data": (5, "generic_lfp"),
        "battery-emulator-a1b2/spec_data_2": (96, "generic_lfp"),
        "N/c0ffee/battery/512": (5, "generic_lfp"),
        "N/c0ffee/battery/279": (1, "generic_lfp"),
    }


def test_probe_gives_a_slow_gateway_a_longer_limit(broker, tmp_path, capsys, monkeypatch):
    monkeypatch.setattr(survey, "LISTEN_S", 0.0)
    hasty = tmp_path / "hasty.yaml"
    hasty.write_text(PRESETS["esphome"].read_text().replace("stale_s: 20", "stale_s: 0.05"))
    with Publisher(broker, lambda: gateways.esphome_daly(State()), period_s=0.4):
        assert (
            main(["probe", "mqtt", f"broker:={broker.address}", f"source:={hasty}", "--json"]) == 0
        )
    found = json.loads(capsys.readouterr().out)
    assert found["current_a"] == -12.5 and all("thermometer" in one for one in found["remarks"])
    assert re.search(r"stale_s:=[1-9]\d* cells:=5", found["launch"])


def test_probe_says_what_to_check(broker, capsys):
    assert main(["probe", "mqtt", f"broker:={broker.address}", "duration_s:=0.3"]) == 1
    assert main(["probe", "mqtt", f"broker:=127.0.0.1:{free_port()}"]) == 1
    assert main(["probe", "mqtt", f"broker:={broker.address}", "source:=espohme"]) == 2
    errors = capsys.readouterr().err
    for expected in "no battery was heard", "cannot be reached", "did you mean 'esphome'":
        assert expected in errors
