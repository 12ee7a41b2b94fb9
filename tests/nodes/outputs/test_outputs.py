"""What a Victron system and a CAN inverter are told."""

import json
import math
import socket
from contextlib import closing, contextmanager

import numpy as np
import pytest
from inverter import Inverter
from mosquitto import Listener, Mosquitto
from viewing import Clock, fault, feed, sample, until

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.launch.loader import load
from cellgraph.nodes.outputs.pylontech import PylontechNode
from cellgraph.nodes.outputs.victron import VictronNode
from cellgraph.runtime.node import Context, Pack

CELL = load_cell("generic_nmc")
TOPIC = "cellgraph/pack/victron"
ALLOWED = {"charge_allowed": True, "charge_limit_a": 25.29, "charge_limit_v": 16.4}


def messages(seq=0, cells=4, **command):
    all_topics = sample(seq, cells)
    all_topics["pack/command"] |= ALLOWED | command
    del all_topics["pack/truth"]
    return all_topics


class Bench:
    """An output on a clock that the test turns, and what its receiver has heard."""

    def __init__(self, kind, heard, pack=None, **params):
        self.clock, self._heard, self.sent = Clock(), heard, 0

        def send(node, status):
            until(lambda: not hasattr(node, "_broker") or node._broker.connected)
            problem = kind.send(node, status)
            self.sent += not problem
            return problem

        counting = type(kind.__name__, (kind,), {"clock": self.clock, "send": send})
        self.node = counting(kind.Params(**params), Context("output", None, pack or Pack(CELL, 4)))
        self.node.start(None)

    def after(self, action):
        """What it sent last. Whatever it sent earlier may still be under way."""
        before = self.sent
        action()
        assert self.sent > before
        until(lambda: len(self._heard()) >= self.sent)
        return self._heard()[-1]

    def tick(self, *all_topics, wait_s=1.0):
        for one in all_topics:
            feed(self.node.on_message, one)
        self.clock.now += wait_s
        return self.after(self.node.on_tick)

    def close(self):
        self.node.disconnect()


@contextmanager
def pylontech(_folder=None, **params):
    with Inverter() as inverter:
        settings = inverter.settings | {"channel": inverter.channel} | params
        with closing(Bench(PylontechNode, lambda: inverter.log, **settings)) as bench:
            bench.inverter = inverter
            yield bench


@contextmanager
def victron(folder, **params):
    def heard():
        batteries = [json.loads(payload) for _, payload in listener.log]
        names = {"charge_v": "ChargeVoltage", "charge_a": "ChargeCurrent"}
        names |= {"discharge_a": "DischargeCurrent"}
        return [
            battery
            | {ours: battery["Info"][f"Max{name}"] for ours, name in names.items()}
            | {"may_charge": battery["Io"]["AllowToCharge"]}
            | {"may_discharge": battery["Io"]["AllowToDischarge"]}
            | {"system_error": battery["Alarms"]["InternalFailure"]}
            for battery in batteries
        ]

    with (
        Mosquitto(folder) as broker,
        Listener(broker, TOPIC) as listener,
        closing(Bench(VictronNode, heard, broker=broker.address, **params)) as bench,
    ):
        bench.heard = heard
        yield bench


both = pytest.mark.parametrize("output", [pylontech, victron])


def is_zero(told):
    nothing = not any(told[k] for k in ("charge_a", "discharge_a", "may_charge", "may_discharge"))
    return nothing and told["charge_v"] > 4 * CELL.limits.min_voltage_v


@both
def test_zero_at_the_start_in_silence_and_at_the_end(output, tmp_path):
    with output(tmp_path) as bench:
        assert is_zero(bench.tick())
        told = bench.tick(messages())
        assert 25.19 < told["charge_a"] <= 25.29 and told["may_charge"]
        assert (told["charge_v"], told["discharge_a"]) == pytest.approx((16.4, 10))
        assert not is_zero(bench.tick(wait_s=1.9))

        told = bench.tick({"pack/measurement": messages(1)["pack/measurement"]})
        assert is_zero(told) and told["system_error"] and "no command" in bench.node.trouble
        pack_v = messages()["pack/measurement"]["voltage_v"].sum()
        assert told["charge_v"] == pytest.approx(pack_v, abs=0.1)

        told = bench.tick(messages(2))
        assert told["may_charge"] and not (told["system_error"] or bench.node.trouble)
        assert is_zero(bench.after(bench.node.close))


@both
@pytest.mark.parametrize(
    "command", [{"charge_allowed": False}, {"charge_limit_a": math.nan}, {"charge_limit_v": None}]
)
def test_a_stop_goes_out_at_once(output, tmp_path, command):
    with output(tmp_path) as bench:
        bench.tick(messages())
        told = bench.after(lambda: feed(bench.node.on_message, messages(1, **command)))
        assert (told["charge_a"], told["discharge_a"]) == (0, 10)
        assert told["charge_v"] == pytest.approx(16.4)


@both
def test_a_receiver_that_ignores_zero_gets_a_small_current(output, tmp_path):
    with output(tmp_path, zero_a=0.1) as bench:
        told = bench.tick()
        assert (told["charge_a"], told["discharge_a"], told["may_charge"]) == (0.1, 0.1, 0)


def test_the_frames():
    with pylontech() as bench:
        assert "soc" not in bench.tick()
        faults = fault(), fault("charge_under_temperature"), fault("weak", severity="warning")
        told = bench.tick(messages(discharge_limit_a=1e6), *faults)
    expected = {"soc": 75, "soh": 80, "voltage_v": 15.2, "current_a": -0.5, "temperature_c": 25}
    expected |= {"discharge_a": 3276.7, "discharge_v": 4 * CELL.limits.min_voltage_v}
    expected |= {"over_voltage": 1, "cold_warning": 1, "under_temperature": 0, "system_error": 0}
    assert {name: told[name] for name in expected} == pytest.approx(expected, abs=0.011)
    assert told["maker"] == "PYLON   "


def test_a_lost_adapter_is_opened_again():
    with pylontech() as bench:
        bench.tick()
        bench.inverter.connection.shutdown(socket.SHUT_RDWR)

        def tick():
            bench.clock.now += 1
            feed(bench.node.on_message, messages())
            bench.node.on_tick()
            return bench.node.trouble

        assert "cannot send on slcan" in until(tick)
        until(lambda: not tick() and bench.inverter.told["may_charge"])


def test_a_high_voltage_pack_is_refused():
    with pytest.raises(InputError, match="low-voltage"):
        PylontechNode.prepare(PylontechNode.Params(), Pack(CELL, 1, series=96))


def test_the_json_keeps_its_required_values_when_the_sensor_fails(tmp_path):
    with victron(tmp_path) as bench:
        told = bench.tick(messages(), fault("under_voltage"))
        assert told["Dc"] == pytest.approx(
            {"Voltage": 15.2, "Current": -0.5, "Power": -7.6, "Temperature": 25}, abs=0.01
        )
        assert (told["Soc"], told["Soh"], told["InstalledCapacity"]) == (75, 80, 3.9)
        assert list(told["Voltages"]) == ["Cell1", "Cell2", "Cell3", "Cell4"]
        assert {name for name, level in told["Alarms"].items() if level == 2} == {"LowVoltage"}
        blind = messages(1)
        blind["pack/measurement"] |= {"voltage_v": np.full(4, np.nan), "current_a": math.nan}
        blind["pack/state"]["pack_soc"] = math.nan
        later = bench.tick(blind)
        assert (later["Dc"]["Voltage"], later["Soc"]) == (told["Dc"]["Voltage"], 75)
        assert later["Dc"]["Power"] == 0 and "Voltages" not in later


def test_a_mean_cell_is_told_as_its_pack(tmp_path):
    with victron(tmp_path, pack=Pack(CELL, 1, series=14)) as bench:
        assert bench.tick()["charge_v"] == pytest.approx(14 * CELL.ocv_v(0.5), abs=0.01)
        told = bench.tick(messages(cells=1))
        assert told["Dc"]["Voltage"] == pytest.approx(14 * 3.8) and "Voltages" not in told


def test_the_broker_commands_zero_for_a_node_that_has_died(tmp_path):
    with victron(tmp_path) as bench:
        assert not is_zero(bench.tick(messages()))
        bench.node._broker._client.socket().shutdown(socket.SHUT_RDWR)
        until(lambda: is_zero(bench.heard()[-1]))
        assert has_numbers(bench.heard()[-1])


def has_numbers(told):
    return all(type(n) is float for n in (told["Soc"], told["Dc"]["Voltage"], told["Dc"]["Power"]))


def test_the_json_has_numbers_before_anything_is_known(tmp_path):
    with victron(tmp_path) as bench:
        assert has_numbers(bench.tick())


@both
def test_a_ban_on_discharging_goes_out_at_once_whatever_the_limit_says(output, tmp_path):
    with output(tmp_path) as bench:
        bench.tick(messages())
        told = bench.after(
            lambda: feed(bench.node.on_message, messages(1, discharge_allowed=False))
        )
        assert told["discharge_a"] == told["may_discharge"] == 0 and told["may_charge"]


@both
@pytest.mark.parametrize(("absorbing", "soc"), [(True, 99), (False, 100)])
def test_the_soc_is_100_only_after_absorption(output, tmp_path, absorbing, soc):
    full = messages(absorbing=absorbing)
    full["pack/state"]["pack_soc"] = 1.0
    with output(tmp_path) as bench:
        told = bench.tick(full)
        assert told.get("soc", told.get("Soc")) == soc


def test_the_owners_lowest_voltage_reaches_the_frames():
    options = GuardOptions(rules={"under_voltage": {"trip": 3.21}})
    guard = Guard(CELL, 4, options)
    command = guard.command(guard.check(0, 0, np.full(4, 3.7), np.empty(0))[0], None)
    with pylontech() as bench:
        assert bench.tick(messages(**command))["discharge_v"] == pytest.approx(12.9)


RESERVE = {"ride_through_s": 100.0, "blind_discharge_limit_a": 5.0, "discharge_reserve_ah": 1.0}


@both
def test_riding_through_raises_no_alarm_and_leaves_no_will_but_it_ends(output, tmp_path):
    with output(tmp_path, ride_through_s=100) as bench:
        bench.node.on_tick()
        assert bench.sent == 0
        bench.tick(messages(**RESERVE))
        told = bench.tick(fault("sensor_lost", 0), wait_s=10)
        assert (told["charge_a"], told["discharge_a"], told["system_error"]) == (0, 5, 0)
        if output is victron:
            assert not bench.node._broker._client._will
        told = bench.tick(wait_s=90)
        assert is_zero(told) and told["system_error"]


@pytest.mark.parametrize(
    "outputs",
    [
        [
            {"victron": host, "victron_options": {"topic": "t"}}
            for host in ("localhost", "127.0.0.1")
        ],
        [{"pylontech": "can0"}] * 2,
    ],
)
def test_two_packs_may_not_command_one_inverter(tmp_path, outputs):
    packs = [
        {"file": "sim", "namespace": name, "args": one}
        for name, one in zip("ab", outputs, strict=True)
    ]
    (path := tmp_path / "two.yaml").write_text(json.dumps({"include": packs}))
    with pytest.raises(InputError, match=r"both command.*'bank'"):
        load(str(path), [])
