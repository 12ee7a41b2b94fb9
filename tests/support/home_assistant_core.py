"""The real Home Assistant core, for the peers' tests, with an MQTT broker of its own."""

import json
import subprocess
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from graph import free_port
from mosquitto import Mosquitto

PROGRAM = Path(__file__).parents[1] / "peers/programs/run_home_assistant.py"


class Core:
    def __init__(self, process, port, broker, log):
        self._process, self._log = process, log
        self.url, self.broker = f"http://127.0.0.1:{port}", broker
        self.token = self._answer()

    def order(self, **order):
        """Returns once it is done and recorded. PROGRAM lists the orders."""
        print(json.dumps(order), file=self._process.stdin, flush=True)
        return self._answer()

    def _answer(self):
        line = self._process.stdout.readline()
        assert line, f"Home Assistant has ended:\n{self.complaints()}"
        return json.loads(line)

    def set(self, name, state, unit=None, **attributes):
        attributes |= {"unit_of_measurement": unit}
        self.order(states=[[f"sensor.{name}", str(state), attributes, time.time()]])

    def entities(self):
        """The state and attributes of each registered one, or None if it is disabled."""
        return self.order(list=True)

    def complaints(self):
        """Its warnings and errors so far."""
        return self._log.read_text()


@contextmanager
def running_core(peers, folder):
    """Meanwhile its token is in the environment."""
    port, log, pipe = free_port(), folder / "complaints.log", subprocess.PIPE
    with Mosquitto(folder) as broker, log.open("w") as errors:
        command = [
            peers / "home_assistant/bin/python",
            PROGRAM,
            folder,
            f"{port}",
            f"{broker.port}",
        ]
        with subprocess.Popen(
            command, stdin=pipe, stdout=pipe, stderr=errors, text=True
        ) as process:
            try:
                with pytest.MonkeyPatch.context() as patch:
                    core = Core(process, port, broker, log)
                    patch.setenv("CELLGRAPH_HA_TOKEN", core.token)
                    yield core
            finally:
                process.kill()
