"""The `external` node: an outside program, in any language, as the sensor."""

import json
import math
from contextlib import ExitStack
from dataclasses import dataclass
from typing import Any

import numpy as np
from pydantic import field_validator, model_validator

from cellgraph.common.plausibility import MOST_A
from cellgraph.msgs import topics
from cellgraph.msgs.codec import MalformedMessage, check
from cellgraph.msgs.samples import check_cells
from cellgraph.msgs.transport import sockets
from cellgraph.msgs.types import Message
from cellgraph.nodes.external.program import ANY_PORT, Command, Intake, Program
from cellgraph.nodes.sensors.current_source import CurrentParams, CurrentSource
from cellgraph.nodes.sensors.drivers.base import Reading, Sign, steady_clock
from cellgraph.nodes.sensors.reading_source import MeasuredSource
from cellgraph.runtime.node import Pack

LOOK_S = 0.1
LAST_WORDS_S = 0.5  # for what a program sent before it ended to arrive
LONGEST_GAP = 1_000_000  # a larger step in seq is a new numbering
LATEST_S = 1e12
LATEST_UNIX_S = 1e10  # in the year 2286; any date in milliseconds lies beyond
COARSEST_STEP = 0.05  # of a program's counter, as a share of the capacity
SHUNT_PERIOD_S = 1.0
OPTIONAL: Message = {
    "seq": 0,
    "charge_ah": None,
    "uncounted_s": 0,
    "unix_s": None,
    "pack_voltage_v": None,
    "temperature_c": [],
    "bleed_a": [],
}


class ExternalParams(CurrentParams):
    listen: str = "tcp://127.0.0.1:9873"
    current_sign: Sign = "charging"
    program: Command | None = None

    @model_validator(mode="before")
    @classmethod
    def _from_a_command_entry(cls, given: Any) -> Any:
        program = given.get("program") if isinstance(given, dict) else None
        if not isinstance(program, dict):
            return given
        passed = json.loads(program.get("params_json", "{}"))
        own = "current_sign", *CurrentParams.model_fields
        return {name: passed[name] for name in own if name in passed} | given

    @field_validator("listen")
    @classmethod
    def _on_this_machine(cls, listen: str) -> str:
        if not sockets.is_loopback(sockets.split_endpoint(listen)[0]):
            raise ValueError(
                f"anyone could send measurements to {listen}; use 127.0.0.1, and place this node "
                "on the program's machine with 'host'"
            )
        return listen


@dataclass
class Heard:
    """The program's own numbers in its last message, and how they relate to ours."""

    seq: int | None
    time_s: float
    charge_ah: float
    uncounted_s: float
    at: float  # by our clock
    offset_s: float = 0.0
    interval_s: float = math.inf  # by our clock, smoothed


class ExternalNode(MeasuredSource):
    Params = ExternalParams
    live = True
    clock = staticmethod(steady_clock)

    @classmethod
    def ports(cls, params: Any) -> list[tuple[str, int]]:
        return [] if params.program else [sockets.split_endpoint(params.listen)]

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        if params.program:
            params.program.check()
        CurrentSource(params, SHUNT_PERIOD_S, ExitStack())

    def start(self, snapshot: Any) -> None:
        tally, heard = snapshot or (None, None)
        super().start(tally)
        self._heard: Heard | None = heard
        self._crashed = snapshot is not None
        self._ended_at = math.inf
        command, self._stack = self.params.program, ExitStack()
        self._current = CurrentSource(self.params, SHUNT_PERIOD_S, self._stack)
        accepted = command.publishes if command else [topics.MEASUREMENT]
        self._intake = Intake(self, ANY_PORT if command else self.params.listen, accepted)
        self.watched = self._intake.socket
        self._program = command and Program(command, command.endpoint, self._intake.endpoint)
        self.trouble = f"waiting for a program to publish to {self._intake.endpoint}"

    def snapshot(self) -> Any:
        return self.tally, self._heard

    def poll(self) -> float | None:
        busy = bool(self._intake.socket.poll(0))
        for topic, message in self._intake.read():
            try:
                (self.take if topic == topics.MEASUREMENT else self.publish)(topic, message)
            except MalformedMessage as error:
                self.refuse(topic, error)
        if not self._program:
            return None
        if not busy and self._program.has_ended():
            self._ended_at = min(self._ended_at, self.clock())
            self.finished = self.clock() - self._ended_at > LAST_WORDS_S
        return LOOK_S

    def close(self) -> None:
        if self._program:
            self._program.stop()
        self._stack.close()
        self._intake.socket.close(0)

    def take(self, topic: str, given: Message) -> None:
        optional = OPTIONAL | ({"current_a": None} if self._current.link else {})
        message = check(topic, optional | given)
        check_cells(message, self.pack.cells)
        if abs(message["time_s"]) > LATEST_S:
            raise MalformedMessage(f"time_s is {message['time_s']:g}; give it in seconds")
        if abs(message["unix_s"]) > LATEST_UNIX_S:
            raise MalformedMessage(f"unix_s is {message['unix_s']:g}; give it in seconds")
        direction = 1 if self.params.current_sign == "charging" else -1
        heard = Heard(
            message["seq"] if "seq" in given else None,
            message["time_s"],
            math.nan if self._current.link else direction * message["charge_ah"],
            message["uncounted_s"],
            self.clock(),
        )
        readings = message["current_a"], message["voltage_v"], message["temperature_c"]
        reading = Reading(*readings, pack_v=message["pack_voltage_v"], unix_s=message["unix_s"])
        reading = self._current.merge(reading.signed(self.params.current_sign))
        self._follow(self._heard, heard, reading.current_a)
        self._heard, self._crashed = heard, False
        bleed_a = np.where(
            (message["bleed_a"] > 0) & (message["bleed_a"] < MOST_A), message["bleed_a"], 0
        )
        self.emit(heard.time_s + heard.offset_s, reading, bleed_a)
        self.report_lost(self._current.link)

    def _follow(self, last: Heard | None, heard: Heard, current_a: float) -> None:
        """Account for what lies between two messages: a gap, a restart or the program's count."""
        if last is None:
            return
        waited_s, dt_s = heard.at - last.at, heard.time_s - last.time_s
        heard.offset_s = last.offset_s + (waited_s - dt_s if dt_s < 0 else 0.0)
        usual_s = min(last.interval_s, waited_s)
        heard.interval_s = usual_s + 0.1 * (waited_s - usual_s)
        time_s = heard.time_s + heard.offset_s
        numbered = heard.seq is not None and last.seq is not None
        missed = (heard.seq or 0) - (last.seq or 0) - 1 if numbered else 0
        restarted = dt_s < 0 or not 0 <= missed < LONGEST_GAP
        if self._crashed and (restarted or not numbered):
            # Nothing tells how many samples went out after the snapshot: allow twice the usual.
            self.tally.seq += math.ceil(2 * min(waited_s, 2.0) / max(usual_s, 1e-4))
        elif not restarted:
            self.tally.seq += missed
            self.missed += missed
        moved_ah = heard.charge_ah - last.charge_ah
        if restarted:
            self.skip_to(time_s)
        elif self._is_a_count(moved_ah, heard.charge_ah, dt_s, current_a):
            uncounted_s = heard.uncounted_s - last.uncounted_s
            self.count_to(time_s, moved_ah, min(uncounted_s, dt_s) if uncounted_s > 0 else 0.0)
        elif missed or self._crashed:
            self.skip_to(time_s - (dt_s / (missed + 1) if missed else 0.0))

    def _is_a_count(self, moved_ah: float, total_ah: float, dt_s: float, current_a: float) -> bool:
        """False for a counter that was reset. A coarse one may move more than could have flowed.

        A total that is nearer to 0 than to the last one may have begun again at 0. After a gap
        nothing tells that from a current, so the interval is left to the current itself.
        """
        cell = self.pack.cell
        read_a = abs(current_a) if abs(current_a) < MOST_A else 0.0
        most_a = max(cell.limits.max_charge_a, cell.limits.max_discharge_a, read_a)
        could_flow_ah = 2 * most_a * dt_s / 3600 + COARSEST_STEP * cell.capacity_ah
        return bool(abs(moved_ah) <= min(could_flow_ah, abs(total_ah)))
