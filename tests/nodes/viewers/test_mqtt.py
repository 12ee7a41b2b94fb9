import json
import shutil
import subprocess
from contextlib import closing

import jinja2
import numpy as np
import pytest
from mosquitto import Listener, Mosquitto
from pydantic import ValidationError
from viewing import Clock, bank_sample, fault, feed, sample, start, start_in_bank, until

from cellgraph.cli.main import main
from cellgraph.common.mqtt import CA_FILE, PASSWORD, USERNAME, parse_broker
from cellgraph.nodes.viewers.mqtt import MqttNode
from cellgraph.nodes.viewers.pack_view import TopicCache

AVAILABILITY, STATE = "cellgraph/pack/availability", "cellgraph/pack/state"
SOC_CONFIG = "homeassistant/sensor/cellgraph_pack/soc/config"


@pytest.fixture
def broker(tmp_path):
    with Mosquitto(tmp_path) as broker:
        yield broker


@pytest.fixture
def listener(broker):
    with Listener(broker) as listener:
        yield listener


@pytest.fixture
def clock():
    return Clock()


def bridge(address, messages=None, clock=None, **params):
    node = start(MqttNode, broker=address, **({"period_s": 3600} | params))
    node.whole.latest = TopicCache(clock or Clock())
    feed(node.on_message, messages or sample())
    return closing(node)


def tick_until(node, condition):
    until(lambda: node.on_tick() or condition())


def availability_is(listener, word):
    return lambda: listener.heard.get(AVAILABILITY) == word


def entities(listener):
    """Each announced entity's state, worked out from its template as Home Assistant does."""
    states = {}
    for topic, payload in list(listener.heard.items()):
        if topic.endswith("/config") and payload:
            config = json.loads(payload)
            needed = config.get("availability") or [{"topic": config["availability_topic"]}]
            assert {listener.heard[one["topic"]] for one in needed} == {"online"}
            template = jinja2.Template(config["value_template"], undefined=jinja2.StrictUndefined)
            state = template.render(value_json=json.loads(listener.heard[config["state_topic"]]))
            state = {config.get("payload_on"): "on", config.get("payload_off"): "off"}.get(
                state, state
            )
            name = config["unique_id"].removeprefix("cellgraph_").removeprefix("pack_")
            states[name] = f"{state} {config.get('unit_of_measurement', '')}".strip()
    return states


def test_every_announced_entity_finds_its_value(broker, listener):
    messages = sample() | fault()
    messages["pack/state"]["soc"][0] = np.nan
    messages["pack/command"]["charge_limit_v"] = 16.4
    messages["pack/state"] |= {"charged_wh": 1234.56, "time_to_empty_s": 5400.0}
    with bridge(broker.address, messages) as node:
        tick_until(node, availability_is(listener, "online"))
        states = entities(listener)
    expected = {
        "soc": "75 %",
        "current_a": "-0.5 A",
        "weakest_cell": "3",
        "cell_2_significantly_weak": "off",
        "cell_3_significantly_weak": "on",
        "charge_limit_v": "16.4 V",
        "charge_allowed": "off",
        "discharge_allowed": "on",
        "problem": "on",
        "fault_summary": "over_voltage (cell 2)",
        "cell_1_soc": "None %",
        "cell_3_soh": "80 %",
        "cell_3_resistance_ohm": "25.0 mΩ",
        "cell_4_capacity_ah": "5.04 Ah",
        "status": "Cell 2: voltage too high",
        "charged_wh": "1.235 kWh",
        "time_to_empty_s": "90 min",
        "time_to_full_s": "None min",
        "health": "Not learnt yet",
    }
    assert {name: states[name] for name in expected} == expected
    until(availability_is(listener, "offline"))


@pytest.mark.parametrize(("weak", "named"), [([False] * 4, "none"), ([], "None")])
def test_the_smallest_cell_is_not_named_unless_it_is_significantly_weak(
    broker, listener, weak, named
):
    messages = sample()
    messages["pack/state"]["significantly_weak"] = weak
    with bridge(broker.address, messages) as node:
        tick_until(node, availability_is(listener, "online"))
        assert entities(listener)["weakest_cell"] == named
        assert json.loads(listener.heard[STATE])["weakest_cell"] == 3


def test_samples_are_rate_limited_but_faults_and_staleness_go_at_once(broker, listener, clock):
    with bridge(broker.address, clock=clock) as node:
        tick_until(node, availability_is(listener, "online"))
        for seq in range(1, 200):
            feed(node.on_message, sample(seq))
            node.on_tick()
        feed(node.on_message, fault())
        tick_until(node, lambda: json.loads(listener.heard[STATE])["problem"])
        assert listener.count(STATE) == 2
        clock.now = 10
        tick_until(node, availability_is(listener, "offline"))
        assert json.loads(listener.heard[STATE])["soc"] is None
        feed(node.on_message, sample(200))
        tick_until(node, availability_is(listener, "online"))


def test_announces_again_when_home_assistant_starts(broker, listener):
    with bridge(broker.address) as node:
        tick_until(node, availability_is(listener, "online"))
        listener.client.publish("homeassistant/status", "online")
        tick_until(node, lambda: listener.count(SOC_CONFIG) == listener.count(STATE) == 2)


def test_waits_for_a_broker_and_outlives_its_restart(tmp_path):
    broker = Mosquitto(tmp_path)
    with bridge(broker.address) as node:
        for _ in range(2):
            tick_until(node, lambda: broker.address in node.trouble)
            with broker, Listener(broker) as listener:
                tick_until(node, availability_is(listener, "online"))
                assert SOC_CONFIG in listener.heard and not node.trouble


def test_a_pack_that_shrank_loses_its_old_entities(broker, listener):
    with bridge(broker.address, sample(cells=4)) as node:
        tick_until(node, availability_is(listener, "online"))
    until(availability_is(listener, "offline"))
    with bridge(broker.address, sample(cells=3)) as node:
        last = [topic for topic in listener.heard if "/cell_4_" in topic]
        assert last
        tick_until(node, lambda: not any(listener.heard[topic] for topic in last))
        until(availability_is(listener, "online"))
        assert "cell_3_soc" in entities(listener)


def test_a_large_pack_gets_totals_only(broker, listener):
    with bridge(broker.address, sample(cells=1000)) as node:
        tick_until(node, availability_is(listener, "online"))
        assert STATE in listener.heard
        assert not [topic for topic in listener.heard if "/cell/" in topic or "cell_1_" in topic]


@pytest.mark.parametrize("std_ah", [0.03, 1.0])
def test_health_is_given_only_once_it_is_learnt(broker, listener, std_ah):
    messages, learnt = sample(), std_ah < 0.1
    messages["pack/state"] |= {"capacity_std_ah": np.full(4, std_ah), "pack_soh": 0.78}
    with bridge(broker.address, messages) as node:
        tick_until(node, availability_is(listener, "online"))
        states = entities(listener)
    assert states["health"].startswith("The usable capacity" if learnt else "Not learnt yet")
    for name in "pack_soh", "usable_capacity_ah", "usable_capacity_low_ah", "cell_1_soh":
        assert states[name].startswith("None") != learnt, name


def test_entities_are_sent_only_on_a_change_and_cells_are_off_by_default(broker, listener):
    with bridge(broker.address, period_s=0) as node:
        tick_until(node, availability_is(listener, "online"))
        for seq in range(1, 6):
            feed(node.on_message, sample(seq))
            node.on_tick()
        until(lambda: listener.count(STATE) > 5)
        assert listener.count("cellgraph/pack/entities") == 1
    configs = {topic: json.loads(text) for topic, text in listener.log if topic.endswith("/config")}
    off = {topic for topic, config in configs.items() if config.get("enabled_by_default") is False}
    assert len(off) == 4 * 6 and all(configs[topic]["entity_category"] for topic in off)


def test_a_bank_is_a_device_above_its_packs_and_tells_their_problems(broker, listener):
    with closing(start_in_bank(MqttNode, broker=broker.address)) as node:
        for battery in node._batteries:
            battery.latest._clock = Clock()
        feed(node.on_message, bank_sample(0) | {"right/pack/fault": fault()["pack/fault"]})
        tick_until(node, lambda: listener.heard.get("cellgraph/right/availability") == "online")
        states = entities(listener)
    assert [states[f"{name}_soc"] for name in ("bank", "left")] == ["60 %", "75 %"]
    assert states["bank_status"].endswith("right: Cell 2: voltage too high")
    assert (states["left_status"], states["bank_problem"]) == ("OK", "on")
    assert states["bank_health"].startswith("The bank's usable capacity")
    config = json.loads(listener.heard["homeassistant/sensor/cellgraph_left/soc/config"])
    assert config["device"]["via_device"] == "cellgraph_bank"


def test_each_broker_can_have_its_own_login_or_none(tmp_path, broker, monkeypatch):
    if not shutil.which("mosquitto_passwd"):
        pytest.skip("needs mosquitto_passwd")
    (folder := tmp_path / "other").mkdir()
    subprocess.run(["mosquitto_passwd", "-c", "-b", folder / "logins", "gx", "own"], check=True)
    with Mosquitto(folder, f"password_file {folder / 'logins'}") as other:
        ending = f"_127_0_0_1_{other.port}"
        for name, value in {USERNAME: "bms", PASSWORD: "own", USERNAME + ending: "gx"}.items():
            monkeypatch.setenv(name, value)
        with bridge(other.address) as node:  # it is not sent the general password
            tick_until(node, lambda: PASSWORD + ending in node.trouble)
        monkeypatch.setenv(PASSWORD + ending, "own")
        with bridge(other.address) as node:
            until(lambda: node._broker.connected)
    monkeypatch.setenv(f"{USERNAME}_127_0_0_1", "")
    with bridge(broker.address) as node:
        assert node._broker._client.username is None


def test_login_over_tls(tmp_path, monkeypatch, capsys):
    if not (shutil.which("openssl") and shutil.which("mosquitto_passwd")):
        pytest.skip("needs openssl and mosquitto_passwd")
    for command in (
        "mosquitto_passwd -c -b logins bms secret",
        "openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -keyout key.pem "
        "-out cert.pem -subj /CN=broker -addext subjectAltName=IP:127.0.0.1",
    ):
        subprocess.run(command.split(), cwd=tmp_path, check=True, capture_output=True)
    files = {"password_file": "logins", "certfile": "cert.pem", "keyfile": "key.pem"}
    monkeypatch.setenv(USERNAME, "bms")
    with Mosquitto(
        tmp_path, *(f"{key} {tmp_path / name}" for key, name in files.items())
    ) as broker:
        address, trusted = f"mqtts://{broker.address}", tmp_path / "cert.pem"
        monkeypatch.setenv(PASSWORD, "wrong")
        with bridge(address, ca_file=trusted) as node:
            tick_until(node, lambda: "refused" in node.trouble)
        monkeypatch.setenv(PASSWORD, "secret")
        with bridge(address) as node:
            tick_until(node, lambda: "certificate" in node.trouble)
        with bridge(address, ca_file=trusted) as node:
            until(lambda: node._broker.connected)

        monkeypatch.setenv(CA_FILE, str(trusted))  # the sensor has the same login and TLS
        assert main(["probe", "mqtt", f"broker:={address}", "duration_s:=1"]) == 1
        assert "no battery was heard" in capsys.readouterr().err
        monkeypatch.setenv(PASSWORD, "wrong")
        assert (
            main(["launch", "mqtt_bms", f"broker:={address}", "source:=batmon", "device:=a"]) == 1
        )
        assert "refused the connection" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("broker", "expected"),
    [
        ("localhost", ("localhost", 1883, False)),
        ("[::1]:1884", ("::1", 1884, False)),
        ("mqtts://localhost", ("localhost", 8883, True)),
    ],
)
def test_broker_addresses(broker, expected):
    assert parse_broker(broker) == expected


@pytest.mark.parametrize(
    "broker",
    [
        "",
        "localhost:x",
        "localhost:0",
        "localhost:99999",
        "http://localhost",
        "a b",
        "u:p@localhost",
    ],
)
def test_bad_broker_addresses_are_refused(broker):
    with pytest.raises(ValidationError, match=r"HOST:PORT|environment"):
        MqttNode.Params(broker=broker)
