"""`topic`, `node` and `dashboard`, and the viewers inside a launch, against real graphs."""

import json
import os
import signal
import subprocess
from contextlib import suppress
from urllib.request import urlopen

import pytest
from graph import COMMAND, Launch, free_endpoint, free_port
from mosquitto import Listener, Mosquitto
from viewing import until

from cellgraph.cli.introspection.output import as_text
from cellgraph.cli.introspection.rates import Rates
from cellgraph.cli.main import main

TWO_PACKS = """
args:
  endpoint: {}
endpoint: $(endpoint)
include:
  - {file: sim, namespace: left, args: {cells: 2, speed: 10, cells_per_process: 2}}
  - {file: sim, namespace: right, args: {cells: 1, speed: 10}}
"""


@pytest.fixture(scope="module")
def run():
    ports = {"dashboard_port": free_port(), "prometheus": free_port()}
    with Launch("sim", cells=3, speed=10, sample_period_s=1, dashboard="true", **ports) as run:
        run.wait_for("pack/state")
        run.ports = ports
        yield run


@pytest.fixture
def tool(capsys):
    def tool(endpoint, command, code=0):
        assert main([*command.split(), "--endpoint", endpoint]) == code
        out, err = capsys.readouterr()
        if code and not out:
            return err
        return out if "--text" in command else [json.loads(line) for line in out.splitlines()]

    return tool


def fetch(port, path):
    with suppress(OSError), urlopen(f"http://127.0.0.1:{port}/{path}", timeout=5) as response:
        return response.read().decode()
    return ""


def estimates_on_page(port):
    return [
        soc
        for soc in json.loads(fetch(port, "frame") or "{}").get("cells", {}).get("soc", [])
        if soc
    ]


def test_list_and_info_name_the_nodes_at_both_ends(run, tool):
    rows = {row["topic"]: row for row in tool(run.endpoint, "topic list")}
    assert {"pack/measurement", "pack/state", "pack/fault", "node/*/status"} <= set(rows)
    assert len(rows["cell/*/soc"]["publishers"]) == 3
    assert "guard" in rows["cell/*/soc"]["subscribers"]
    (info,) = tool(run.endpoint, "topic info cell/2/soc")
    assert info["publishers"] == rows["cell/*/soc"]["publishers"][1:2]
    assert info["example"]["cell"] == 2
    assert "usable_energy_wh" in tool(run.endpoint, "topic info pack/state --text")


def test_echo(run, tool):
    lines = tool(run.endpoint, "topic echo cell/2/soc -n 3 --fields seq,soc")
    assert [list(line) for line in lines] == [["topic", "seq", "soc"]] * 3
    assert [line["seq"] - lines[0]["seq"] for line in lines] == [0, 1, 2]
    assert "voltage_v=[" in tool(run.endpoint, "topic echo /pack/measurement --once --text")


def test_hz_gives_a_pattern_one_row(run, tool):
    (row,) = tool(run.endpoint, "topic hz cell/*/soc -n 1")
    assert (row["topic"], row["topics"], row["sample_period_s"]) == ("cell/*/soc", 3, 1)


def test_a_capacity_repeated_for_a_new_subscriber_does_not_count_in_its_rate():
    rates = Rates()
    for now, time_s in ((15.5, 0), (16, 16), (20, 16), (32, 32)):
        rates.add("cell/*/capacity", "cell/1/capacity", time_s, now)
    assert rates.rows(32)[0]["hz"] == 1 / 16


def test_rates():
    rates = Rates()
    for step in range(11):
        rates.add("pack/state", "pack/state", 2.0 * step, 0.1 * step)
    figures = {"hz": 10, "max_gap_s": 3, "sample_period_s": 2, "speed": 20, "messages": 11}
    assert rates.rows(4.0) == [{"topic": "pack/state", "topics": 1} | figures]


@pytest.mark.parametrize(
    ("command", "words"),
    [
        ("topic echo pack/stat", "did you mean 'pack/state'"),
        ("topic info cell/4/soc", "no topic 'cell/4/soc'; did you mean 'cell/3/soc'"),
        ("topic echo cell/*/soc --fields sco", "did you mean 'soc'"),
    ],
)
def test_misspellings_get_a_suggestion(run, tool, command, words):
    assert words in tool(run.endpoint, command, code=2)


@pytest.mark.parametrize("command", ["topic list", "topic echo *", "topic hz *", "node list"])
def test_without_a_graph(tool, command):
    endpoint = free_endpoint()
    assert f"no graph answered at {endpoint}" in tool(endpoint, f"{command} --timeout 0.1", code=1)


def test_text_cannot_steer_the_terminal():
    assert as_text("a\x1b[2J\nb") == r"a\x1b[2J\nb"


def test_echo_ends_quietly_when_its_reader_does(run):
    command = [*COMMAND, "topic", "echo", "pack/state", "--endpoint", run.endpoint]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE) as echo:
        assert json.loads(echo.stdout.readline())["topic"] == "pack/state"
        echo.stdout.close()
        assert (echo.stderr.read(), echo.wait()) == (b"", 0)


def test_the_launch_serves_the_page_and_metrics(run):
    until(lambda: len(estimates_on_page(run.ports["dashboard_port"])) == 3)
    until(lambda: "cellgraph_cell_soh_ratio{" in fetch(run.ports["prometheus"], "metrics"))


def test_a_frozen_viewer_is_listed_as_silent_and_holds_nothing_up(run, tool):
    nodes = {row["name"]: row for row in tool(run.endpoint, "node list --check")}
    os.kill(nodes["dashboard"]["pid"], signal.SIGSTOP)
    seq = run.status("guard")["seq"]
    rows = tool(run.endpoint, "node list --check", code=1)
    assert [row["name"] for row in rows if row["health"] != "ok"] == ["dashboard"]
    assert run.status("guard")["seq"] > seq
    run.status("dashboard", lambda status: status["restarts"] == 1)
    until(lambda: len(estimates_on_page(run.ports["dashboard_port"])) == 3)


def test_packs_in_namespaces_and_the_end_of_a_graph(tool, tmp_path):
    (tmp_path / "two.yaml").write_text(TWO_PACKS)
    port = free_port()
    with Launch(tmp_path / "two.yaml") as run:
        words = [
            "dashboard",
            "--namespace",
            "left",
            "--port",
            str(port),
            "--endpoint",
            run.endpoint,
        ]
        page = subprocess.Popen([*COMMAND, *words])
        try:
            run.wait_for("left/pack/state")
            names = {row["name"] for row in tool(run.endpoint, "node list")}
            assert {"broker", "left/guard", "right/guard"} <= names
            assert tool(run.endpoint, "topic info left/cell/2/soc")[0]["example"]["cell"] == 2
            until(lambda: len(estimates_on_page(port)) == 2)
        finally:
            page.terminate()
        assert page.wait() == 0
        words = ["topic", "echo", "right/pack/state", "--timeout", "2", "--endpoint", run.endpoint]
        with subprocess.Popen([*COMMAND, *words], stdout=subprocess.PIPE) as echo:
            assert echo.stdout.readline()
            run.stop()
            echo.stdout.read()
        assert echo.returncode == 0


def test_a_killed_mqtt_bridge_goes_offline_by_its_will_and_returns(tmp_path):
    topic = "cellgraph/pack/availability"
    with (
        Mosquitto(tmp_path) as broker,
        Listener(broker) as listener,
        Launch("sim", cells=1, speed=10, mqtt=broker.address) as run,
    ):
        run.wait_for("pack/state")
        until(lambda: listener.heard.get(topic) == "online")
        listener.log.clear()
        os.kill(run.pid("mqtt"), signal.SIGKILL)
        until(lambda: (topic, "offline") in listener.log and listener.heard[topic] == "online")
        run.stop()
        until(lambda: listener.heard[topic] == "offline")
