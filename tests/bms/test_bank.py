"""The bank's limits and figures, from packs whose messages are written by hand."""

import math

import numpy as np
import pytest

from cellgraph.bms.bank.battery import Battery
from cellgraph.estimation.cell import load_cell
from cellgraph.msgs import topics
from cellgraph.msgs.codec import decode, encode
from cellgraph.storage.checkpoint import pack_state

CELL = load_cell("generic_lfp").with_capacity(280)
FORBIDS = {"discharge_allowed": False, "discharge_limit_a": 0.0}
BLIND = FORBIDS | {"charge_allowed": False, "charge_limit_a": 0.0, "blind": True}
TUESDAY = 1_749_556_800.0  # at noon UTC


class Packs:
    """Each allows 100 A. `measured`, `commanded` and `stated` replace fields, by pack."""

    def __init__(self, names="ab"):
        self.battery, self.now_s, self.alerts = Battery(dict.fromkeys(names, CELL)), 0.0, []
        self.measured, self.commanded, self.stated = ({n: {} for n in names} for _ in range(3))

    def run(self, *currents_a, steps=1, dt_s=5.0):
        for _ in range(steps):
            self.now_s += dt_s
            for (name, member), amps in zip(self.battery.members.items(), currents_a, strict=True):
                member.take_measurement(self._measurement(amps) | self.measured[name], self.now_s)
                member.take_command(self._command() | self.commanded[name], self.now_s)
                member.take_state(self._state() | self.stated[name], self.now_s)
            self.command, self.state, alerts = self.battery.step(self.now_s, TUESDAY + self.now_s)
            self.alerts += alerts
        return self.command["discharge_limit_a"]

    def live(self, *shares, rounds=12):
        """A load that comes and goes."""
        for amps in (-10, -120) * rounds:
            self.run(*np.multiply(shares, amps), steps=3, dt_s=60)

    def _measurement(self, amps):
        cells = {"voltage_v": np.full(4, 3.3 + 0 * amps), "temperature_c": np.array([20.0])}
        return {"time_s": self.now_s, "current_a": float(amps)} | cells

    def _command(self):
        ways = {"{}_allowed": True, "{}_limit_a": 100.0, "blind_{}_limit_a": 50.0}
        ways |= {"{}_reserve_ah": 40.0}
        both = {key.format(way): ways[key] for key in ways for way in ("charge", "discharge")}
        return both | {"charge_limit_v": 13.8, "discharge_limit_v": 11.0}

    def _state(self):
        return {
            **{"pack_soc": 0.9, "pack_soc_std": 0.005, "usable_capacity_ah": 280.0},
            **{"usable_energy_wh": 3300.0, "weakest_cell": 1, "emptiest_cell": 4},
            **{"capacity_std_ah": np.full(4, 3.0), "resistance_ohm": np.full(4, 4e-4)},
        }


def test_the_limit_is_where_the_first_pack_reaches_its_own():
    packs = Packs()
    assert 130 < packs.run(0, 0) < 160  # nothing is measured yet
    packs.live(0.6, 0.4)
    assert 0.85 * 100 < 0.6 * packs.run(-6, -4) < 100
    assert (packs.state["discharge_limiting_pack"], packs.state["discharge_limiting_cell"]) == (
        "a",
        4,
    )
    assert packs.state["current_share"] == pytest.approx([0.6, 0.4], abs=0.01)
    packs.commanded["b"] = {"discharge_limit_a": 20.0}
    assert 0.85 * 20 < 0.4 * packs.run(-6, -4) < 20
    assert packs.state["discharge_limiting_pack"] == "b"


def test_current_between_the_packs_comes_off_the_limit():
    packs = Packs()
    packs.live(0.5, 0.5)
    assert 30 + 0.5 * packs.run(-30, 30) < 100 < 30 + 0.5 * packs.run(0, 0)


def test_a_pack_over_its_limit_is_not_trusted_to_shed_its_whole_share():
    packs = Packs()
    packs.live(0.5, 0.5)
    packs.commanded["b"] = {"discharge_limit_a": 10.0}
    assert 0 < packs.run(-50, -50) < 15 < packs.run(-5, -5)


def test_a_ban_stops_the_bank_while_its_pack_conducts_and_not_once_it_has_opened():
    packs = Packs()
    packs.commanded["b"] = FORBIDS
    packs.battery.members["b"].take_fault(
        {"code": "under_voltage", "cell": 2, "active": True, "severity": "fault"}
    )
    assert packs.run(-20, -20) == 0 and packs.command["faults"] == ["under_voltage"]
    assert packs.run(0, 0, steps=5) == 0  # the stop itself is no sign that it has opened
    assert packs.command["charge_limit_a"] > 0
    assert packs.run(-20, 0) == 100 and packs.command["faults"] == []
    assert packs.run(0, 0, steps=5) == 100
    assert packs.run(-20, -20) == 0


def test_a_switch_that_is_said_to_be_open_is_believed_until_current_flows():
    packs = Packs()
    packs.commanded["b"], packs.measured["b"] = FORBIDS, {"discharge_switch_open": True}
    assert packs.run(0, 0) == 100
    assert packs.run(-20, -20) == 0 == packs.run(0, 0)


def test_a_gateway_that_tells_of_the_ban_before_the_current_darkens_nothing():
    packs = Packs()
    packs.run(-20, -20)
    packs.commanded["b"] = FORBIDS
    packs.measured["b"] = {"bms_discharge_limit_a": 0.0, "current_time_s": packs.now_s}
    assert packs.run(-20, -20, dt_s=1) > 0
    packs.measured["b"]["current_time_s"] += 5
    assert packs.run(-40, 0, dt_s=4) == 100


def test_an_old_reading_of_no_current_does_not_show_that_a_pack_has_opened():
    packs = Packs()
    packs.commanded["b"], packs.measured["b"] = FORBIDS, {"current_time_s": 0.0}
    assert packs.run(-20, 0, steps=2, dt_s=2) == 0


def test_a_silent_pack_is_still_on_the_busbar_and_keeps_its_bans():
    packs = Packs("abc")
    packs.live(1 / 3, 1 / 3, 1 / 3)
    packs.commanded["c"] = BLIND | {"blind_charge_limit_a": 0.0}
    limit_a = packs.run(-10, -10, math.nan, steps=30, dt_s=60)
    assert 40 < limit_a / 3 <= 50 and not packs.command["blind"]
    assert packs.command["charge_limit_a"] == 0 and not packs.command["charge_allowed"]
    assert packs.state["current_a"] == pytest.approx(-30, abs=0.1)
    assert packs.state["on_bus"] == [True] * 3 and packs.state["silent"] == [False, False, True]
    assert "Pack c has had no readings since Tuesday" in packs.state["findings"][0]
    packs.commanded["c"] = BLIND | {"blind_discharge_limit_a": 500.0}
    assert packs.run(-10, -10, math.nan) <= 200  # should it have dropped off unseen


def test_with_every_pack_silent_the_bank_is_blind():
    packs = Packs()
    packs.run(-5, -5)
    assert 0.5 * packs.command["discharge_reserve_ah"] < 40
    packs.commanded = {"a": BLIND, "b": BLIND}
    assert packs.run(math.nan, math.nan) == 0 and packs.command["blind"]
    assert 0 < 0.5 * packs.command["blind_discharge_limit_a"] < 50


def test_a_pack_off_the_bus_is_named_left_out_and_remembered():
    packs = Packs()
    packs.stated["b"] = {"pack_soc": 0.3, "pack_soc_std": 0.04}
    packs.run(-30, 0, steps=10, dt_s=60)
    assert packs.state["on_bus"] == [True, False] and packs.state["usable_capacity_ah"] == 280
    assert packs.state["pack_soc"] == 0.9 and packs.state["soc"][1] == 0.3
    assert "Pack b has been off the bus since Tuesday 10 June" in packs.state["findings"][0]
    later = Packs()
    later.stated = packs.stated
    later.battery.resume(packs.battery.checkpoint())
    later.run(0, 0)
    assert later.state["findings"] == packs.state["findings"]
    assert later.state["discharged_wh"] == pytest.approx(30 * 13.2 * 9 / 60)
    later.run(-10, 10)
    assert [(alert.code, alert.active) for alert in later.alerts] == [
        ("pack_off_bus", True),
        ("pack_off_bus", False),
    ]
    assert later.state["soc"][1] == 0.3  # it has just come back, so it need not be level


@pytest.mark.parametrize(("ohm", "cause"), [(4e-4, "check its cables"), (6e-4, "more resistance")])
def test_a_low_share_is_laid_to_the_cables_only_if_the_cells_do_not_explain_it(ohm, cause):
    packs = Packs()
    packs.stated["b"] = {"resistance_ohm": np.full(4, ohm)}
    packs.live(0.56, 0.44)
    (finding,) = packs.state["findings"]
    assert finding.startswith("Pack b carries 12 % less current") and cause in finding


def test_an_unsure_pack_leans_on_a_sure_one_but_equals_learn_nothing():
    packs = Packs()
    packs.stated["b"] = {"pack_soc": 0.81, "pack_soc_std": 0.09}
    packs.run(0, 0)
    assert packs.state["soc"][0] == 0.9 and 0.87 < packs.state["soc"][1] < 0.9
    assert 0.03 < packs.state["soc_std"][1] < 0.05  # strings do part on the plateau
    packs.stated["a"] = {"pack_soc_std": 0.09}
    packs.run(0, 0)
    assert packs.state["soc"].tolist() == [0.9, 0.81]
    assert packs.state["pack_soc_std"] == pytest.approx(0.09)


def test_the_messages_are_whole_before_any_pack_has_spoken():
    battery = Battery({"a": CELL, "b": CELL})
    command, state, _ = battery.step(0.0, math.nan)
    for topic, message in {topics.BANK_COMMAND: command, topics.BANK_STATE: state}.items():
        decode(topic, encode({"seq": 0, "time_s": 0.0} | message))
    assert command["blind"] and command["blind_discharge_limit_a"] == 0
    assert math.isnan(state["pack_soc"]) and pack_state(battery.checkpoint())
