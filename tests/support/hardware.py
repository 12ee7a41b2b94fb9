"""A hardware node on a bench: its real driver and emulator, and a clock that the test turns."""

import pickle
import time

from cellgraph.estimation.cell import load_cell
from cellgraph.runtime.node import Context, Pack


class Clock:
    def __init__(self, now=1000.0):
        self.now = now

    def __call__(self):
        return self.now


def pack_of(cells, series=1):
    return Pack(load_cell("generic_nmc"), cells, series=series)


def command(charge=True, discharge=True, balance=()):
    return {"charge_allowed": charge, "discharge_allowed": discharge, "balance": list(balance)}


def steady(current_a, **more):
    """An emulated pack under a constant load, with perfect sensors."""
    exact = dict.fromkeys(
        ("voltage_noise_v", "voltage_offset_v", "current_noise_a", "current_offset_a"), 0
    )
    load = {"kind": "current", "current_a": current_a}
    return {"load": load, "true_soc": 0.6, "sensors": exact | {"temperature_noise_c": 0}} | more


def until(condition, timeout_s=60):
    deadline = time.monotonic() + timeout_s
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.002)


class Bench:
    def __init__(self, kind, cell_count=4, series=1, **params):
        self.clock = Clock()
        self.kind = type(kind.__name__, (kind,), {"clock": self.clock})
        self.params = kind.Params.model_validate({"emulate": True} | params)
        self.sent = []
        pack = pack_of(cell_count, series)
        self._context = Context("sensor", lambda *sent: self.sent.append(sent), pack)
        self.start(None)

    def start(self, snapshot):
        self.node = self.kind(self.params, self._context)
        self.node.start(snapshot and pickle.loads(snapshot))

    def messages(self, topic="pack/measurement"):
        return [message for name, message in self.sent if name == topic]

    @property
    def plant(self):
        return self.node.rig.plant

    @property
    def chip(self):
        """The emulator on an I2C bus."""
        device = self.node._link.device
        return device._open_bus()._chips[device.address]

    @property
    def alerts(self):
        """The details of the active alerts, by code."""
        latest = {fault["code"]: fault for fault in self.messages("pack/fault")}
        return {code: fault["detail"] for code, fault in latest.items() if fault["active"]}

    def run(self, samples=1, obey=None):
        """Take so many samples, each answered by the command `obey`. Returns the last."""
        for _ in range(samples):
            if self.messages():
                self.clock.now += self.params.sample_period_s
            self.node.poll()
            if obey:
                stamp = {"time_s": self.messages()[-1]["time_s"]}
                self.node.on_message("pack/command", stamp | obey)
            self.node.on_tick()
        return self.messages()[-1]

    def __enter__(self):
        return self

    def __exit__(self, *_):
        self.node.close()


def vedirect_block(milliamps):
    text = f"\r\nPID\t0xA389\r\nV\t53120\r\nI\t{milliamps}\r\nSOC\t876\r\nChecksum\t".encode()
    return text + bytes([-sum(text) % 256])
