"""A simulated pack as the sensor. It obeys the guard's commands and also publishes the truth."""

from functools import partial
from typing import Any, Self

from pydantic import Field, model_validator

from cellgraph.common.errors import InputError
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, TRUTH
from cellgraph.nodes.sensors.pace import Pace
from cellgraph.runtime.node import Pack, Source
from cellgraph.sim.command import CONTACTORS_OPEN
from cellgraph.sim.everyday.cells import DAY_S
from cellgraph.sim.everyday.closed_loop import CommandedPack
from cellgraph.sim.everyday.settings import SAMPLE_PERIODS_S, Everyday, StartDate, midnight_unix_s
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario
from cellgraph.sim.sensors import Reading
from cellgraph.storage.logs import LogOptions
from cellgraph.storage.logs.profile import read_profile

_FROM_THE_NODE = ("seed", "sample_period_s", "start")
_FOR_ANY_PACK = {
    *_FROM_THE_NODE,
    "speed",
    "duration_s",
    "days",
    "delay",
    "bleed_ohm",
    "obey_limits",
}
_LFP_BELOW_V = 3.45  # at half charge


class SimParams(Scenario):
    speed: float = Field(default=1.0, ge=0)
    # By default a run goes once through the load, or on for ever in everyday use.
    duration_s: float | None = Field(default=None, gt=0)
    days: float | None = Field(default=None, gt=0)  # where duration_s is not given
    delay: int = Field(default=2, ge=1, le=32)
    log_options: LogOptions = LogOptions()  # for load files
    start: StartDate | None = None
    everyday: Everyday | None = None  # this pack, in the place of the scenario's

    @model_validator(mode="after")
    def _suits_everyday_use(self) -> Self:
        if self.everyday:
            own = type(self).model_fields.keys() - SimParams.model_fields.keys()
            self.refuse_others("everyday", {"everyday", *own, *_FOR_ANY_PACK})
            for name in sorted(self.everyday.model_fields_set & {"cells", *_FROM_THE_NODE}):
                raise ValueError(f"give {name} as an argument of its own, not within everyday")
            shortest_s, longest_s = SAMPLE_PERIODS_S
            if not shortest_s <= self.sample_period_s <= longest_s:
                raise ValueError(f"sample_period_s must lie between {shortest_s} and {longest_s:g}")
            self.start = self.start or self.everyday.start
        return self


def _build(params: Any, pack: Pack) -> SimulatedPack | CommandedPack:
    if not params.everyday:
        read = partial(read_profile, options=params.log_options)
        return SimulatedPack(pack.cell, pack.cells, params, read)
    everyday = everyday_settings(params, pack)
    return CommandedPack(everyday, params.bleed_ohm, params.obey_limits, pack.series)


def everyday_settings(params: Any, pack: Pack) -> Everyday:
    settings = {
        "cells": pack.cells,
        "nameplate_ah": pack.cell.nameplate_ah,
        "chemistry": "lfp" if pack.cell.ocv_v(0.5) < _LFP_BELOW_V else "nmc",
    }
    settings |= {name: getattr(params, name) for name in _FROM_THE_NODE}
    everyday: Everyday = params.everyday
    unset = settings.keys() - everyday.model_fields_set
    return everyday.model_copy(update={name: settings[name] for name in unset})


class SimNode(Source):
    """Sample k obeys the command of sample k - `delay` and waits for it, so runs repeat exactly."""

    Params = SimParams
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
        self._start_unix_s = self.params.start and midnight_unix_s(self.params.start)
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
                plant.obey(CONTACTORS_OPEN)
            elif obeyed in self._commands:
                plant.obey(self._commands[obeyed])
            elif not any(seq > obeyed for seq in self._commands):  # else it was skipped
                return None
        if reading := plant.step():
            self._commands.pop(obeyed, None)
            self._publish(reading)
        if duration_s := params.duration_s or (params.days or 0) * DAY_S:
            next_s = plant.time_s - self._began_s + params.sample_period_s
            self.finished = next_s > duration_s + 1e-6 * params.sample_period_s
        elif isinstance(plant, SimulatedPack):
            self.finished = plant.load.progress.rounds > 0
        return self._pace.wait_s(params.sample_period_s)

    def _publish(self, reading: Reading) -> None:
        plant, stamp = self._plant, {"seq": self._seq, "time_s": reading.time_s}
        measurement = stamp | reading._asdict() | plant.count(reading)
        if self._start_unix_s is not None:
            measurement["unix_s"] = self._start_unix_s + reading.time_s
        self.publish(MEASUREMENT, measurement)
        self.publish(TRUTH, stamp | {"soc": plant.soc, "capacity_ah": plant.capacity_ah})
        self._seq += 1

    def snapshot(self) -> Any:
        return self._plant.state(), self._seq, self._began_s, dict(self._commands)

    def checkpoint(self) -> dict[str, Any]:
        return self._plant.checkpoint()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self._plant.resume(checkpoint)
        self._began_s = self._plant.time_s
