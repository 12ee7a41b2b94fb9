"""Against the real Home Assistant core."""

import json
import subprocess
import time
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from graph import free_port
from mosquitto import Mosquitto
from sensing import Sensor

from cellgraph.cli.main import main


class Core:
    def __init__(self, process, port, broker):
        self._process, self.url, self.broker = process, f"http://127.0.0.1:{port}", broker
        self.token = json.loads(process.stdout.readline())

    def order(self, **order):
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return json.loads(self._process.stdout.readline())

    def set(self, name, state, unit=None, **attributes):
        attributes |= {"unit_of_measurement": unit}
        self.order(states=[[f"sensor.{name}", str(state), attributes, time.time()]])


@pytest.fixture(scope="module")
def core(peers, tmp_path_factory):
    folder, port = tmp_path_factory.mktemp("core"), free_port()
    script = Path(__file__).parent / "programs/run_home_assistant.py"
    with Mosquitto(tmp_path_factory.mktemp("broker")) as broker:
        command = [peers / "home_assistant/bin/python", script, folder, str(port), str(broker.port)]
        pipe = subprocess.PIPE
        with subprocess.Popen(command, stdin=pipe, stdout=pipe, text=True) as process:
            try:
                with pytest.MonkeyPatch.context() as patch:
                    core = Core(process, port, broker)
                    patch.setenv("CELLGRAPH_HA_TOKEN", core.token)
                    yield core
            finally:
                process.kill()


def sensor(core, *more):
    return closing(Sensor([f"url:={core.url}", "cell:=generic_lfp", *more], "home_assistant"))


def test_silence_means_unchanged_and_unavailable_means_invalid(core):
    for number, millivolts in enumerate([3301, 3312], 1):
        core.set(f"van_cell_voltage_{number}", millivolts, "mV")
    core.set("van_current", -4.5, "A")
    core.set("van_temperature_1", 68, "°F")
    core.set("kettle_current", 9, "A")
    with sensor(core, "device:=van", "stale_s:=1.5") as one:
        message = one.sample(lambda message: message["time_s"] > 3 and "lost" not in message)
        assert message["voltage_v"] == pytest.approx([3.301, 3.312])
        assert (message["current_a"], *message["temperature_c"]) == (-4.5, 20)
        core.set("van_current", 7, "A")
        core.set("van_cell_voltage_2", "unavailable")
        one.sample(lambda m: m["current_a"] == 7 and np.isnan(m["voltage_v"][1]))


def test_cells_in_an_attribute_are_found_by_probe(core, capsys):
    core.set("boat_delta_cell_voltage", 0.01, "V", cell_voltages=[3.3, 3.31, 3.3, 3.3])
    core.set("boat_current", 2, "A")
    assert main(["probe", "home_assistant", f"url:={core.url}", "device:=boat", "--json"]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["voltage_v"], found["current_a"]) == ([3.3, 3.31, 3.3, 3.3], 2)


def test_a_wrong_token_is_named(core, monkeypatch, capsys):
    monkeypatch.setenv("CELLGRAPH_HA_TOKEN", "wrong")
    assert main(["probe", "home_assistant", f"url:={core.url}"]) != 0
    assert "refused the token in CELLGRAPH_HA_TOKEN" in capsys.readouterr().err
