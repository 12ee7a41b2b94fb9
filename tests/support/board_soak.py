"""A real launch that switches an emulated JBD board, and mishaps while a true limit is broken.

The board lives in this process, so it outlasts whatever happens to the launch.
"""

import shutil
import signal
import sys
import time
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import numpy as np
import psutil
from graph import TIMEOUT_S, Launch

from cellgraph.estimation.cell import load_cell
from cellgraph.nodes.sensors.drivers.base import Outputs
from cellgraph.nodes.sensors.emulators.jbd import JbdEmulator
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.runtime.node import Pack
from cellgraph.sim.scenario import Scenario

# The times of docs/engineer/guard.md, for a sample a second.
SAMPLING_S = 2.5
WATCH_S = 3.0  # beyond the stated time
NODES = ("sensor", "guard", "broker", "soc_1")
SIGNALS = {"kill": signal.SIGKILL, "stop": signal.SIGSTOP}
MISHAPS = {  # and the time that each may add
    "kill sensor": 7.5,
    "stop sensor": 7.5,
    "kill guard": 5.5,
    "stop guard": 5.5,
    "kill broker": 5.5,
    "stop broker": 5.5,
    "kill launcher": 2.0,
    "lose replies": 2.0,
    "stop launcher": 0.0,
    "kill soc_1": 0.0,
    "stop soc_1": 0.0,
    "stall disk": 0.0,
    "remove folder": 0.0,
}


class Breach(NamedTuple):
    """A true limit that is broken, and what the board shows of it."""

    forbids: tuple[str, ...]
    delay_s: float  # of the rule that can see it
    volts: float | None = None  # cell 2 reads this
    degrees: float | None = None
    amps: float = 0.0
    frozen: bool = False  # every voltage reads as it last did


BREACHES = {
    "over-voltage": Breach(("charge",), 2, volts=3.8),
    "under-voltage": Breach(("discharge",), 2, volts=2.3),
    "heat": Breach(("charge", "discharge"), 3, degrees=65),
    "frost": Breach(("charge",), 3, degrees=-5),
    "over-voltage, sense wire open": Breach(("charge",), 2, volts=0.0),
    "heat, thermistor open": Breach(("charge", "discharge"), 10, degrees=np.nan),
    "under-voltage, readings frozen": Breach(("discharge",), 10, amps=-300, frozen=True),
}


class Board(Rig):
    def __init__(self):
        self.outputs, self.breach, self._shown_v = Outputs(), None, None
        pack, began = Pack(load_cell("generic_lfp").with_capacity(100), 4), time.monotonic()
        super().__init__(
            pack, Scenario(load="rest", true_soc=0.6), lambda: time.monotonic() - began
        )

    def switch(self, outputs):
        self.outputs = outputs
        super().switch(outputs)

    def sense(self):
        true, breach = super().sense(), self.breach or Breach((), 0)
        voltage_v = (self._shown_v if breach.frozen else true.voltage_v).copy()
        self._shown_v, temperature_c = voltage_v, true.temperature_c.copy()
        if breach.volts is not None:
            voltage_v[1] = breach.volts
        if breach.degrees is not None:
            temperature_c[1] = breach.degrees
        current_a = true.current_a + breach.amps * self.outputs.discharge
        return replace(true, current_a=current_a, voltage_v=voltage_v, temperature_c=temperature_c)


class Soak(ExitStack):
    def __init__(self, folder):
        super().__init__()
        self._folder, self._gate = Path(folder), Path(folder, "stalled")
        self._board, self._run = Board(), None
        self._emulator = JbdEmulator(self._board, "charging", balances=False)
        self._emulator.start()
        self.callback(self._emulator.close)
        self._launched = self.enter_context(ExitStack())

    @property
    def output(self):
        return self._run.output

    def episode(self, breach, mishaps):
        """How long a forbidden switch was on after the limit broke, and how long it may be.

        `mishaps` are pairs of a time, from the breaking of the limit, and a name in `MISHAPS`.
        """
        processes, board = self._ready(), self._board
        stated_s = stated_time_s(breach, mishaps)
        events = sorted([*mishaps, (0.0, "")])
        end_s = max([stated_s, *(at_s + MISHAPS[mishap] for at_s, mishap in mishaps)]) + WATCH_S
        zero, on_s = time.monotonic() - events[0][0], 0.0
        with ExitStack() as mend:
            while (now_s := time.monotonic() - zero) < end_s:
                while events and events[0][0] <= now_s:
                    if mishap := events.pop(0)[1]:
                        self._inflict(mishap, processes, mend)
                    else:
                        board.breach = breach
                if board.breach and any(getattr(board.outputs, way) for way in breach.forbids):
                    on_s = now_s
                time.sleep(0.02)
            board.breach = None
        return on_s, stated_s

    def _inflict(self, mishap, processes, mend):
        how, whom = mishap.split()
        if mishap == "stall disk":
            self._gate.touch()
            mend.callback(self._gate.unlink, missing_ok=True)
        elif mishap == "lose replies":
            self._emulator.delays_s.extend([None] * 3)
        elif mishap == "remove folder":
            shutil.rmtree(self._run_folder, ignore_errors=True)
        else:
            _signal(processes[whom], SIGNALS[how])
            mend.callback(_signal, processes[whom], signal.SIGCONT)

    def _ready(self):
        """Launch if need be, and wait for the pack to be switched on. Gives the processes."""
        if self._run is None or self._run.process.poll() is not None:
            self._launched.close()
            prefix = sys.executable, Path(__file__).with_name("slow_disk.py"), self._gate
            pack = {"cells": 4, "cell": "generic_lfp", "cell_capacity_ah": 100}
            own = {"port": self._emulator.port, "state_dir": self._folder / "state"}
            run = Launch("jbd", prefix=prefix, actuate=True, monitor=False, **pack, **own)
            self._run = self._launched.enter_context(run)
        self._run.status("guard", lambda status: status["health"] == "ok")
        deadline = time.monotonic() + TIMEOUT_S
        while not (self._board.outputs.charge and self._board.outputs.discharge):
            assert time.monotonic() < deadline, f"the pack stays off:\n{self.output}"
            time.sleep(0.02)
        self._run_folder = self._run.folder
        pids = {name: self._run.pid(name) for name in NODES} | {"launcher": self._run.process.pid}
        return {name: psutil.Process(pid) for name, pid in pids.items()}


def _signal(process, number):
    with suppress(psutil.NoSuchProcess):
        process.send_signal(number)


def stated_time_s(breach, mishaps):
    """A mishap that comes once the switches must be open gains no time."""
    stated_s = breach.delay_s + SAMPLING_S
    for at_s, mishap in sorted(mishaps):
        stated_s += MISHAPS[mishap] * (at_s < stated_s)
    return stated_s


def draw(random):
    """A breach's name, one or two mishaps around its start, and often one once it is answered."""
    name = random.choice(list(BREACHES))
    breach, (late, *early) = BREACHES[name], random.sample(list(MISHAPS), random.randint(2, 3))
    mishaps = sorted((random.uniform(-4, breach.delay_s + 1), mishap) for mishap in early)
    if random.random() < 0.5:
        mishaps.append((stated_time_s(breach, mishaps) + random.uniform(0.1, 1), late))
    return name, mishaps
