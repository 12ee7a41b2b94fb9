"""From the add-on's options to a launch file. config.yaml declares them."""

import json
import os
import sys
from pathlib import Path
from typing import Any, NamedTuple
from urllib.request import Request, urlopen

from cellgraph.cli.main import main
from cellgraph.cli.setup_steps.search import SCAN, SOURCES
from cellgraph.common import mqtt

OPTIONS = Path("options.json")  # which the Supervisor writes and checks
SET_UP_WITH = Path("setup.json")
SUPERVISOR, SUPERVISOR_TOKEN = "http://supervisor", "SUPERVISOR_TOKEN"
INGRESS = "172.30.32.2"  # the only address from which the Supervisor passes the page on
ANSWER_S = 30.0
FLAGS = (
    *("battery", "chemistry", "cell_capacity_ah", "parallel"),
    *("max_charge_a", "max_discharge_a", "cells", "current_sign"),
)


class Broker(NamedTuple):
    address: str
    username: str
    password: str

    def log_in(self) -> None:
        for name, secret in (mqtt.USERNAME, self.username), (mqtt.PASSWORD, self.password):
            os.environ[mqtt.own_variable(self.address, name)] = secret


def prepare(launch_file: Path, supervisor: str = SUPERVISOR) -> list[str]:
    """Put the logins into the environment, and give the launch's arguments.

    `setup` runs only after a change of its options, so a start never needs the BMS to answer.
    """
    options = json.loads(OPTIONS.read_text("utf-8"))
    source, broker = options["source"], _house_broker(supervisor)
    named = [one.strip() for one in options.get("address", "").split(",") if one.strip()]
    usual = {"home-assistant": f"{supervisor}/core", "bluetooth": SCAN}
    usual |= {"mqtt": broker.address} if broker else {}
    if not named and source not in usual:
        sys.exit(f"error: set the option 'address' to {SOURCES[source].place}")
    if broker:
        broker.log_in()
    _log_in(options, named)
    words = [f"--{source}={place}" for place in named or [usual[source]]]
    words += [f"--{key.replace('_', '-')}={options[key]}" for key in FLAGS if options.get(key)]
    words += [f"--state-dir={options['state_name']}", f"--out={launch_file}"]
    _set_up([*words, *options["gateway_arguments"]], launch_file)
    arguments = ["dashboard:=true", f"dashboard_options:={{proxy: {INGRESS}}}"]
    if options["entities"] and broker:
        arguments.append(f"mqtt:={broker.address}")
    return [*arguments, *options["launch_arguments"]]


def _log_in(options: dict[str, Any], addresses: list[str]) -> None:
    """What the Supervisor gave is for its own services, and goes to no address of the user's."""
    source, password = SOURCES[options["source"]], options.get("password", "")
    if options["source"] == "home-assistant" and not addresses:
        os.environ[source.secrets[0]] = os.environ[SUPERVISOR_TOKEN]
    elif options["source"] != "mqtt":
        os.environ.update({source.variable(n): password for n in range(1, len(addresses) + 1)})
    else:
        os.environ.update({mqtt.USERNAME: options.get("username", ""), mqtt.PASSWORD: password})


def _set_up(words: list[str], launch_file: Path) -> None:
    told = json.dumps(words)
    if launch_file.exists() and SET_UP_WITH.exists() and SET_UP_WITH.read_text() == told:
        return
    if code := main(["setup", *words, "--force", "--no-input"]):
        print("The flags are options on the add-on's Configuration tab.", file=sys.stderr)
        sys.exit(code)
    SET_UP_WITH.write_text(told)


def _house_broker(supervisor: str) -> Broker | None:
    """The Supervisor answers with an error if no add-on provides one."""
    login = {"Authorization": f"Bearer {os.environ[SUPERVISOR_TOKEN]}"}
    request = Request(f"{supervisor}/services/mqtt", headers=login)
    try:
        with urlopen(request, timeout=ANSWER_S) as answer:
            service = json.load(answer)["data"]
    except OSError as error:
        print(f"The Supervisor names no MQTT broker ({error}), so no entities are made.")
        return None
    address = f"{'mqtts' if service.get('ssl') else 'mqtt'}://{service['host']}:{service['port']}"
    return Broker(address, service.get("username", ""), service.get("password", ""))
