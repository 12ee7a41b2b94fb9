"""A simulated bank as the sensor of all its packs. Its inverter obeys the bank's limits."""

import pickle
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from cellgraph.common.errors import InputError
from cellgraph.estimation.bank.calibration import Correction
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.msgs import topics
from cellgraph.msgs.topics import BANK_COMMAND, CALIBRATION, COMMAND, MEASUREMENT, TRUTH
from cellgraph.nodes.sensors.pace import Pace
from cellgraph.nodes.sensors.sim import SimParams, everyday_settings
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Pack, Source
from cellgraph.sim.command import CONTACTORS_OPEN
from cellgraph.sim.everyday.bank import EverydayBank, Wiring
from cellgraph.sim.everyday.cells import DAY_S
from cellgraph.sim.everyday.settings import Everyday, midnight_unix_s


class SimBankParams(SimParams):
    everyday: Everyday = Everyday()
    wiring: Wiring = Wiring()

    @model_validator(mode="after")
    def _suits_a_bank(self) -> Self:
        if self.everyday.replaced_cell or not self.obey_limits:
            raise ValueError("a simulated bank always obeys its limits, and has no replaced_cell")
        return self


def _build(params: Any, bank: Pack) -> EverydayBank:
    if not isinstance(bank, Bank) or len({pack.cells for pack in bank.packs.values()}) > 1:
        raise InputError("it simulates a bank of packs with equal cells:=; include 'bank' too")
    nameplates_ah = [pack.cell.nameplate_ah for pack in bank.packs.values()]
    settings = everyday_settings(params, bank)
    return EverydayBank(settings, params.wiring, nameplates_ah, params.bleed_ohm)


def corrected(
    readings: dict[str, Any], correction: Correction, counter: ChargeCounter
) -> dict[str, Any]:
    """A measurement's fields, as a sensor makes them of its BMS's readings."""
    current_a = correction.applied(readings["current_a"])
    counter.count(np.array([readings["time_s"]]), np.array([current_a]))
    return readings | {
        "current_a": current_a,
        "raw_current_a": readings["current_a"],
        "charge_ah": counter.charge_ah,
        "uncounted_s": counter.uncounted_s,
    }


class SimBankNode(Source):
    """As `SimNode`, sample k waits for the answers to sample k - `delay`."""

    Params = SimBankParams
    bank_inputs = (BANK_COMMAND, CALIBRATION, topics.of_each_pack(COMMAND))
    publishes = (topics.of_each_pack(MEASUREMENT), topics.of_each_pack(TRUTH))
    arrays = True
    identity = ("seed",)

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        _build(params, pack)

    def start(self, snapshot: Any) -> None:
        assert isinstance(self.pack, Bank)
        self.plant, self._pace = _build(self.params, self.pack), Pace(self.params.speed)
        self._counters = {name: ChargeCounter() for name in self.pack.packs}
        self._seq, self._began_s = 0, 0.0
        self._answers: dict[int, dict[str, Any]] = {}  # by seq, and then by topic
        if snapshot:
            state, self._counters, self._seq, self._began_s, self._answers = pickle.loads(snapshot)
            self.plant.restore(state)

    def on_message(self, topic: str, message: Any) -> None:
        if message["seq"] >= self._seq - self.params.delay:
            self._answers.setdefault(message["seq"], {})[topic] = message

    def poll(self) -> float | None:
        plant, params, obeyed = self.plant, self.params, self._seq - self.params.delay
        if obeyed >= 0 and len(self._answers.get(obeyed, ())) < len(self.context.connected):
            return None
        answers = self._answers.pop(obeyed, {})
        if BANK_COMMAND in self.context.connected:
            plant.obey(answers.get(BANK_COMMAND, CONTACTORS_OPEN), self.pack.series)
        for place, name in enumerate(self._counters):
            plant.bleed(place, answers.get(f"{name}/{COMMAND}", CONTACTORS_OPEN)["balance"])
        self._publish(plant.step(), answers.get(CALIBRATION))
        if duration_s := params.duration_s or (params.days or 0) * DAY_S:
            self.finished = plant.time_s - self._began_s + params.sample_period_s > duration_s
        return self._pace.wait_s(params.sample_period_s)

    def _publish(self, readings: list[dict[str, Any]], calibration: Any) -> None:
        truth, time_s = self.plant.truth(), self.plant.time_s
        stamp = {"seq": self._seq, "time_s": time_s}
        date = {"unix_s": midnight_unix_s(self.plant.settings.start) + time_s}
        for place, (name, counter) in enumerate(self._counters.items()):
            correction = Correction.of(name, calibration) if calibration else Correction()
            measurement = corrected(readings[place], correction, counter)
            self.publish(f"{name}/{MEASUREMENT}", stamp | date | measurement)
            own = {"soc": truth.soc[place], "capacity_ah": truth.capacity_ah[place]}
            self.publish(f"{name}/{TRUTH}", stamp | own)
        self._seq += 1

    def snapshot(self) -> bytes:
        own = self._counters, self._seq, self._began_s, self._answers
        return pickle.dumps((self.plant.state(), *own))

    def checkpoint(self) -> dict[str, Any]:
        return self.plant.state()

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        self.plant.restore(checkpoint)
        self._began_s = self.plant.time_s
