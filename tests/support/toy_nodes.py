"""Small nodes with exactly known output, for testing the graph apart from the estimators."""

import logging
import os
import time
from pathlib import Path

from cellgraph.nodes.viewers.base import Viewer
from cellgraph.runtime.node import Node, Params, Source


class Ramp(Source):
    """Sample k has a current of k amps."""

    class Params(Params):
        samples: int = 1000
        period_s: float = 0.0
        spoil: int | None = None

    def start(self, snapshot):
        self.seq = snapshot or 0

    def snapshot(self):
        return self.seq

    def poll(self):
        current = "lots" if self.seq == self.params.spoil else self.seq
        stamp = {"seq": self.seq, "time_s": self.seq}
        readings = {"current_a": current, "charge_ah": 0, "voltage_v": [3.7], "temperature_c": []}
        self.publish("pack/measurement", stamp | readings)
        self.seq += 1
        self.finished = self.seq == self.params.samples
        return self.params.period_s


class LiveRamp(Ramp):
    """Raises a fault once the file `path` exists, and then removes the file."""

    live = True
    publishes = ("pack/measurement", "pack/fault")

    class Params(Ramp.Params):
        path: Path

    def poll(self):
        if self.params.path.exists():
            fault = {"code": "hot", "cell": 0, "severity": "fault", "active": True, "detail": ""}
            self.publish("pack/fault", fault)
            self.params.path.unlink()
        return super().poll()


class Board(LiveRamp):
    """Notes in `board.txt` each time that it opens and closes its device."""

    def start(self, snapshot):
        super().start(snapshot)
        self._note("opened")

    def close(self):
        self._note("closed")

    def poll(self):
        return 0.05 if self.params.path.with_name("mute").exists() else super().poll()

    def _note(self, event):
        with self.params.path.with_name("board.txt").open("a") as file:
            print(event, file=file)


class Breaker(Node):
    """Answers each sample with a command, and trips and clears as told, noisily if asked."""

    subscribes = ("pack/measurement",)
    optional_inputs = ("pack/fault", "pack/operator")
    publishes = ("pack/command", "pack/fault")

    class Params(Params):
        noisy: bool = False
        sync_gate: Path | None = None  # each sync waits until this file exists

    def start(self, snapshot):
        self.told = snapshot or []
        if gate := self.params.sync_gate:
            sync = os.fsync

            def slow_sync(descriptor):
                gate.with_name("syncing").touch()
                while not gate.exists():
                    time.sleep(0.02)
                sync(descriptor)

            os.fsync = slow_sync

    def snapshot(self):
        return self.told

    def checkpoint(self):
        return {"told": self.told}

    def on_message(self, topic, message):
        if topic == "pack/operator":
            self.told.append([message["action"], message["cell"]])
        elif topic == "pack/fault":
            self.publish("pack/fault", message | {"code": "tripped", "cell": 2, "detail": "a\nb"})
        else:
            limits = {"charge_limit_a": 1, "discharge_limit_a": 1, "balance": [], "told": self.told}
            allowed = {"charge_allowed": True, "discharge_allowed": True}
            self.publish("pack/command", allowed | limits)
            if self.params.noisy:
                print("to stdout " * 1000)
                logging.warning("to the log " * 1000)


class Total(Node):
    """Publishes the sum of all currents so far."""

    subscribes = ("pack/measurement",)
    publishes = ("total",)

    class Params(Params):
        die_at: int | None = None
        work_s: float = 0.0
        gain: float = 1.0

    def start(self, snapshot):
        self.total = snapshot or 0

    def snapshot(self):
        return self.total

    def checkpoint(self):
        return {"total": self.total}

    def resume(self, checkpoint, off_s):
        self.total = checkpoint["total"]

    def on_message(self, topic, message):
        if message["seq"] == self.params.die_at:
            raise ZeroDivisionError("a bug of the user's")
        if self.params.work_s:
            time.sleep(self.params.work_s)
        self.total += self.params.gain * message["current_a"]
        self.publish("total", {"value": self.total})


class OptionalTotal(Total):
    essential = False
    publishes = ()

    def publish(self, topic, message):
        pass


class Writer(Node):
    subscribes = ("total",)
    writes = ("path",)

    class Params(Params):
        path: Path

    def start(self, snapshot):
        self.file = self.params.path.open("a")
        os.truncate(self.params.path, snapshot or 0)

    def snapshot(self):
        self.file.flush()
        return self.params.path.stat().st_size

    def on_message(self, topic, message):
        self.file.write(f"{message['seq']} {message['value']:.0f}\n")

    def close(self):
        self.file.close()


class Alarm(Node):
    """Raises two faults at the first sample and clears one at the second."""

    subscribes = ("pack/measurement",)
    publishes = ("pack/fault", "cell/*/capacity")

    def on_message(self, topic, message):
        fault = {"cell": 1, "severity": "fault", "detail": "", "active": message["seq"] == 0}
        for code in (("stays", "goes"), ("goes",), ())[min(2, message["seq"])]:
            self.publish("pack/fault", fault | {"code": code})
        if message["seq"] == 0:
            self.publish("cell/1/capacity", {"capacity_ah": 2.5})


class Lamp(Viewer):
    """Shows the active faults in its status."""

    def on_tick(self):
        self.trouble = " ".join(fault["code"] for fault in self.latest.view().faults)


def totals(samples):
    """What a Writer holds after a Ramp and a Total."""
    return [f"{k} {k * (k + 1) // 2}" for k in range(samples)]


def board_launch(folder, breaker="{}", max_restarts=5):
    """A real-time launch. The file `trigger` raises a fault; `mute` silences the sensor."""
    path = folder / "board.yaml"
    path.write_text(f"""\
args: {{endpoint: null, state_dir: null}}
endpoint: $(endpoint)
state_dir: $(state_dir)
nodes:
  - node: toy_nodes:Board
    max_restarts: {max_restarts}
    params: {{samples: 1000000, period_s: 0.02, path: trigger}}
  - {{node: toy_nodes:Breaker, timeout_s: 2, params: {breaker}}}
""")
    return path


def toy_launch(folder, extra="", total="{}"):
    path = folder / "toy.yaml"
    path.write_text(f"""\
args: {{endpoint: null, state_dir: null, samples: 1000, period_s: 0, spoil: null}}
endpoint: $(endpoint)
state_dir: $(state_dir)
nodes:
  - name: ramp
    node: toy_nodes:Ramp
    timeout_s: 2
    params: {{samples: $(samples), period_s: $(period_s), spoil: $(spoil)}}
  - {{name: total, node: toy_nodes:Total, timeout_s: 2, max_restarts: 3, params: {total}}}
  - {{name: writer, node: toy_nodes:Writer, params: {{path: out.txt}}}}
{extra}
""")
    return path
