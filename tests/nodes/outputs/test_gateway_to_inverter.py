"""The whole way: a simulated pack, an ESPHome gateway, Mosquitto, the graph and an inverter."""

import json
import os
import signal
from contextlib import suppress

import pytest
from gateways import Publisher, State, esphome
from graph import TIMEOUT_S, Launch
from inverter import Inverter
from mosquitto import Listener, Mosquitto
from viewing import until

from cellgraph.estimation.cell import load_cell
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario

PERIOD_S = 0.25
SOLAR_A = 400  # far more than the cells may take
TRUE_SOC = 0.08


class House:
    """A nearly empty pack, which the inverter charges as fast as its last frames allow."""

    def __init__(self, inverter):
        load = {"kind": "current", "current_a": SOLAR_A}
        scenario = Scenario(load=load, true_soc=TRUE_SOC, soc_spread=0, sample_period_s=PERIOD_S)
        self.pack = SimulatedPack(load_cell("generic_lfp").with_capacity(280), 4, scenario)
        self.inverter, self.most_a = inverter, 0.0
        self.probe_c = 20.0

    def messages(self):
        told, pack = self.inverter.told, self.pack
        may = told.get("may_charge") and pack.voltage_v.sum() < told["charge_v"]
        pack.charge_limit_a = told["charge_a"] if may else 0.0
        seen = pack.step()
        self.most_a = max(self.most_a, pack.current_a)
        return esphome(State(seen.voltage_v.tolist(), seen.current_a, [self.probe_c]))


def test_an_inverter_obeys_what_is_estimated_from_a_gateway(tmp_path):
    with Mosquitto(tmp_path) as broker, Inverter() as inverter:
        house = House(inverter)
        sensor = {"broker": broker.address, "source": "esphome", "device": "jk-bms"}
        pack = {"cell": "generic_lfp", "cell_capacity_ah": 280}
        outputs = {"pylontech": inverter.channel, "victron": broker.address}
        outputs["pylontech_options"] = json.dumps(inverter.settings)
        with (
            Publisher(broker, house.messages, PERIOD_S),
            Listener(broker, "cellgraph/pack/victron") as venus,
            Launch("mqtt_bms", **sensor, **pack, **outputs, monitor=False) as launch,
        ):
            assert len(launch.wait_for("pack/state")["soc"]) == 4
            until(lambda: inverter.told.get("current_a", 0) > 2, TIMEOUT_S)
            told = inverter.told
            assert inverter.log[0]["charge_a"] == 0 and told["may_charge"]
            assert 4 * 3.4 <= told["charge_v"] <= 4 * 3.65
            assert told["soc"] == pytest.approx(100 * TRUE_SOC, abs=5)
            assert told["voltage_v"] == pytest.approx(house.pack.voltage_v.sum(), abs=0.1)

            os.kill(guard := launch.pid("guard"), signal.SIGSTOP)
            until(lambda: house.pack.current_a == 0)
            assert inverter.told["system_error"]
            with suppress(ProcessLookupError):  # the launcher may have replaced it already
                os.kill(guard, signal.SIGCONT)
            until(lambda: house.pack.current_a > 0)

            house.probe_c = -5.0
            until(lambda: inverter.told["cold_warning"] and house.pack.current_a == 0)
            assert inverter.told["may_discharge"]
            assert launch.stop() == 0

        until(lambda: not inverter.told["may_discharge"])
        assert inverter.told["charge_a"] == inverter.told["discharge_a"] == 0
        assert 2 < house.most_a <= 140
        charge_a = [json.loads(text)["Info"]["MaxChargeCurrent"] for _, text in venus.log]
        assert max(charge_a) > 2 and charge_a[-1] == 0
