"""The add-on's start, with a stand-in for the Supervisor."""

import json
import os
import threading
import tomllib
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

import pytest
import yaml
from gateways import Publisher, State, esphome
from mosquitto import Mosquitto

from cellgraph.cli.container import add_on
from cellgraph.common import mqtt
from cellgraph.launch.loader import load
from cellgraph.nodes.viewers.dashboard.node import DEFAULT_PORT

ROOT = Path(__file__).parents[2]
CONFIG = yaml.safe_load((ROOT / "config.yaml").read_text())


@pytest.fixture
def house(tmp_path, monkeypatch):
    """The Supervisor's address, and its broker."""

    class Supervisor(BaseHTTPRequestHandler):
        def do_GET(self):
            asked = self.path, self.headers["Authorization"]
            self.send_response(200 if asked == ("/services/mqtt", "Bearer ours") else 401)
            self.end_headers()
            service = {"host": "127.0.0.1", "port": broker.port, "username": "u", "password": "p"}
            self.wfile.write(json.dumps({"result": "ok", "data": service}).encode())

    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", os.environ | {"SUPERVISOR_TOKEN": "ours"})
    monkeypatch.setattr("cellgraph.cli.introspection.survey.LISTEN_S", 0.5)
    with Mosquitto(tmp_path) as broker, HTTPServer(("127.0.0.1", 0), Supervisor) as server:
        threading.Thread(target=server.serve_forever, args=[0.02], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}", broker
        server.shutdown()


def start(supervisor, **options):
    add_on.OPTIONS.write_text(json.dumps(CONFIG["options"] | {"source": "mqtt"} | options))
    return load("pack.yaml", add_on.prepare(Path("pack.yaml"), supervisor))


def test_it_is_set_up_again_only_after_a_change_of_its_options(house):
    supervisor, broker = house
    with Publisher(broker, lambda: esphome(State())):
        start(supervisor, cell_capacity_ah="100")
        start(supervisor, cell_capacity_ah="280")
    launch = start(supervisor, cell_capacity_ah="280", launch_arguments=["full_v:=3.45"])
    nodes = {node.name: node.params for node in launch.graph.nodes}
    assert launch.packs[""].cell.capacity_ah == 280 and nodes["guard"].full_v == 3.45
    assert str(nodes["dashboard"].proxy) == "172.30.32.2"
    assert nodes["mqtt"].broker == f"mqtt://{broker.address}"
    assert [os.environ[name] for name in mqtt.login_variables(broker.address)] == ["u", "p"]
    assert not any(map(os.environ.get, mqtt.login_variables("another")))
    assert launch.graph.state_dir == Path("state").resolve()


def test_a_missing_address_is_named(house):
    with pytest.raises(SystemExit, match="set the option 'address'"):
        start(house[0], source="esphome", cell_capacity_ah="100")


def test_its_configuration_agrees_with_the_package():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    texts = yaml.safe_load((ROOT / "translations/en.yaml").read_text())["configuration"]
    assert (CONFIG["version"], CONFIG["ingress_port"]) == (project["version"], DEFAULT_PORT)
    assert texts.keys() == CONFIG["schema"].keys() >= {*add_on.FLAGS, *CONFIG["options"]}
    extras = (ROOT / "Dockerfile").read_text().partition("ARG EXTRAS=")[2].split()[0]
    assert set(extras.split(",")) <= project["optional-dependencies"].keys()
