"""A real MQTT broker on a free loopback port, and a client that notes what it hears."""

import os
import shutil
import socket
import subprocess
import threading

import paho.mqtt.client as paho
import pytest
from graph import free_port
from viewing import until


class Mosquitto:
    def __init__(self, folder, *settings):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}{os.pathsep}/usr/sbin")
        if not self.program:
            pytest.skip("needs the mosquitto broker (apt install mosquitto)")
        self.port = free_port()
        self.address = f"127.0.0.1:{self.port}"
        self.config = folder / "mosquitto.conf"
        # Started by root, it would change to a user who cannot read the test's files.
        user = ["user root"] if os.geteuid() == 0 else []
        lines = [*user, f"listener {self.port} 127.0.0.1", *(settings or ["allow_anonymous true"])]
        self.config.write_text("\n".join(lines) + "\n")

    def __enter__(self):
        self.process = subprocess.Popen(
            [self.program, "-c", self.config], stderr=subprocess.DEVNULL
        )
        until(self._answers)
        return self

    def _answers(self):
        assert self.process.poll() is None, "mosquitto did not start"
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", self.port)) == 0

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()


class Listener:
    """`heard` has each topic's last payload, and `log` every topic and payload."""

    def __init__(self, broker, topics="#"):
        self.heard, self.log = {}, []
        subscribed = threading.Event()
        self.client = paho.Client(paho.CallbackAPIVersion.VERSION2)
        self.client.on_message = self._note
        self.client.on_subscribe = lambda *_: subscribed.set()
        self.client.connect("127.0.0.1", broker.port)
        self.client.subscribe(topics)
        self.client.loop_start()
        assert subscribed.wait(30)

    def _note(self, _client, _data, message):
        self.log.append((message.topic, message.payload.decode()))
        self.heard[message.topic] = message.payload.decode()

    def count(self, topic):
        return sum(heard == topic for heard, _ in self.log)

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.client.disconnect()
        self.client.loop_stop()
