"""A simulated pack as the sensor. It obeys the guard's commands and also publishes the truth."""

from dataclasses import asdict
from functools import partial
from typing import Any

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, TRUTH
from cellgraph.nodes.sensors.pace import Pace
from cellgraph.runtime.node import Pack, Source
from cellgraph.sim.loads import Progress
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario
from cellgraph.sim.sensors import Reading
from cellgraph.storage.logs import LogOptions
from cellgraph.storage.logs.profile import read_profile


def _build(params: Any, pack: Pack) -> SimulatedPack:
    read = partial(read_profile, options=params.log_options)
    return SimulatedPack(pack.cell, pack.cells, params, read)


class SimNode(Source):
    """Sample k obeys the command of sample k - `delay` and waits for it, so runs repeat exactly."""

    class Params(Scenario):
        speed: float = Field(default=1.0, ge=0)
        duration_s: float | None = Field(default=None, gt=0)  # default: once through the load
        delay: int = Field(default=2, ge=1, le=32)
        log_options: LogOptions = LogOptions()  # for load files

    optional_inputs = (COMMAND,)
    publishes = (MEASUREMENT, TRUTH)
    arrays = True
    identity = ("true_model", "seed", "true_capacity_ah", "capacity_spread", "weak_cell")

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        _build(params, pack)

    def start(self, snapshot: Any) -> None:
        self._plant = _build(self.params, self.pack)
        self._pace = Pace(self.params.speed)
        self._seq, self._began_s = 0, 0.0
        self._commands: dict[int, Any] = {}
        if snapshot:
            state, self._seq, self._began_s, commands = snapshot
            self._plant.restore(state)
            self._commands = dict(commands)

    def on_message(self, topic: str, message: Any) -> None:
        if len(message["balance"]) not in (0, self.pack.cells):
            raise InputError(f"has {len(message['balance'])} values in balance, not one per cell")
        if message["seq"] >= self._seq - self.params.delay:
            self._commands.setdefault(message["seq"], message)

    def poll(self) -> float | None:
        plant, params = self._plant, self.params
        obeyed = self._seq - params.delay
        if COMMAND in self.context.connected:
            if obeyed < 0:  # the contactors stay open until the guard has spoken
                plant.charge_limit_a = plant.discharge_limit_a = 0.0
            elif obeyed in self._commands:
                plant.obey(self._commands[obeyed])
            elif not any(seq > obeyed for seq in self._commands):  # else it was skipped
                return None
        if reading := plant.step():
            self._commands.pop(obeyed, None)
            self._publish(reading)
        if params.duration_s:
            next_s = plant.time_s - self._began_s + params.sample_period_s
            self.finished = next_s > params.duration_s + 1e-6 * params.sample_period_s
        else:
            self.finished = plant.load.progress.rounds > 0
        return self._pace.wait_s(params.sample_period_s)

    def _publish(self, reading: Reading) -> None:
        plant, stamp = self._plant, {"seq": self._seq, "time_s": reading.time_s}
        self.publish(MEASUREMENT, stamp | reading._asdict() | plant.count(reading))
        self.publish(TRUTH, stamp | {"soc": plant.soc, "capacity_ah": plant.capacity_ah})
        self._seq += 1

    def snapshot(self) -> Any:
        return self._plant.state(), self._seq, self._began_s, dict(self._commands)

    def checkpoint(self) -> dict[str, Any]:
        return {"plant": self._plant.state(), "load": repr(self.params.load)}

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        """The pack and its clock go on from where they stopped, and so does an unchanged load."""
        state = checkpoint["plant"]
        same = checkpoint["load"] == repr(self.params.load)
        progress = state["load"] | {"rounds": 0} if same else asdict(Progress())
        self._plant.restore(state | {"load": progress})
        self._plant.open_loop()
        self._began_s = self._plant.time_s
