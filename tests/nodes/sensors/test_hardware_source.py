"""What every driver gets from the node around it."""

import math
import pickle
import time

import numpy as np
import pytest
from hardware import Bench, Clock, command, steady

from cellgraph.nodes.sensors.bq76952 import Bq76952Node
from cellgraph.nodes.sensors.drivers import bq76952_frames as bq
from cellgraph.nodes.sensors.drivers.base import Device, DeviceError, Outputs, Reading
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.i2c import EmulatedBus
from cellgraph.nodes.sensors.ina import InaNode
from cellgraph.nodes.sensors.jbd import JbdNode

SWITCHING = pytest.mark.parametrize(
    ("kind", "params"), [(Bq76952Node, {"crc": True}), (JbdNode, {"timeout_s": 2})]
)
SHUNT = {"shunt_ohm": 0.002, "current_sign": "discharging"}


def column(bench, name):
    return np.array([message[name] for message in bench.messages()])


def closed_fets(bench):
    return bench.plant.charge_limit_a > 0, bench.plant.discharge_limit_a > 0


def test_counts_charge_on_a_clock_that_the_date_cannot_move(monkeypatch):
    with Bench(Bq76952Node, emulator=steady(-1.8), duration_s=20) as bench:
        bench.run(10)
        monkeypatch.setattr(time, "time", lambda: 0.0)
        assert not bench.node.finished
        last = bench.run(11)
    assert column(bench, "time_s").tolist() == column(bench, "seq").tolist() == list(range(21))
    assert (last["charge_ah"], last["uncounted_s"]) == pytest.approx((-0.01, 0))
    assert bench.node.finished
    assert (bench.alerts, bench.node.trouble) == ({}, "")


def test_a_sample_has_the_hosts_date_and_the_packs_voltage(monkeypatch):
    monkeypatch.setattr(time, "time", lambda: 1.7e9)
    with Bench(Bq76952Node, emulator=steady(-0.1)) as bench:
        last = bench.run()
    assert last["unix_s"] == 1.7e9
    assert last["pack_voltage_v"] == pytest.approx(last["voltage_v"].sum(), abs=0.01)


def test_a_pack_with_only_its_total_voltage_is_published_as_its_mean_cell():
    with Bench(InaNode, 1, series=4, emulator=steady(-0.1)) as bench:
        assert bench.run(2)["voltage_v"] == pytest.approx(bench.plant.voltage_v, abs=1e-3)
        assert bench.node._link.read().voltage_v > 14
    with Bench(InaNode, 1) as bench:
        bench.node.emit(0.0, Reading(0.0, np.array([14.8])))
    assert "series:=" in bench.node.trouble


def test_an_absent_device_gives_nan_until_it_is_back():
    silence = {"kind": "silence", "at_s": 3, "duration_s": 4}
    with Bench(Bq76952Node, emulator=steady(-1.8, faults=silence)) as bench:
        away = bench.run(5)
        assert np.isnan([away["current_a"], *away["voltage_v"], *away["temperature_c"]]).all()
        assert (len(away["voltage_v"]), len(away["temperature_c"])) == (4, 1)
        assert "no answer" in bench.node.trouble
        assert list(bench.alerts) == ["sensor_lost"]
        last = bench.run(10)
    lost_s = np.isnan(column(bench, "current_a")).sum()
    assert 4 <= lost_s == last["uncounted_s"] <= 6
    assert last["charge_ah"] == pytest.approx(-1.8 * (14 - lost_s) / 3600)
    assert (bench.alerts, bench.node.trouble) == ({}, "")


def test_reconnection_backs_off_and_is_quick_again_after_a_success():
    class Flaky(Device):
        present = False

        def open(self):
            attempts.append(clock.now)

        def read(self):
            return Reading(1.0 if self.present else math.nan, np.full(2, np.nan))

    attempts, clock, device = [], Clock(0.0), Flaky()
    link = Link(device, "charging", clock=clock)
    for step in range(200):
        clock.now, device.present = step / 4, 30 < step / 4 < 40
        link.read()
    assert attempts[:12] == [
        0,
        0.25,
        0.75,
        1.75,
        3.75,
        7.75,
        15.75,
        23.75,
        31.75,
        40.25,
        40.75,
        41.75,
    ]


def test_the_switches_are_set_on_reconnection_even_if_reading_keeps_failing():
    class Deaf(Device):
        def open(self):
            if clock.now < 5:
                raise DeviceError("unplugged")

        def read(self):
            raise DeviceError("garbled")

        def apply(self, outputs):
            applied.append(outputs)

    applied, clock = [], Clock(0.0)
    link = Link(Deaf(), "charging", clock=clock)
    link.apply(Outputs(), urgent=True)
    assert "unplugged" in link.refusal
    clock.now = 6
    assert link.read() is None
    assert (applied, link.refusal) == ([Outputs()], "")


@SWITCHING
def test_a_dead_channel_leaves_the_others(kind, params):
    faults = [{"kind": "dead_voltage", "cell": 2}, {"kind": "dead_temperature", "cell": 1}]
    with Bench(kind, emulator=steady(-1.0, faults=faults), **params) as bench:
        last = bench.run(3)
    assert np.isnan(last["voltage_v"]).tolist() == [False, True, False, False]
    assert np.isnan(last["temperature_c"][0])
    assert (last["current_a"], last["uncounted_s"]) == (-1.0, 0)
    assert bench.node.trouble.startswith("no valid voltage from cell 2")


@pytest.mark.parametrize("amps", [math.inf, -327.68])
def test_a_number_that_no_cell_can_have_is_invalid(amps):
    with Bench(Bq76952Node) as bench:
        bench.node.emit(0.0, Reading(amps, np.array([3.7, 14.8, 0, 4.9]), np.array([-99.0, 20])))
    (sent,) = bench.messages()
    np.testing.assert_equal(sent["voltage_v"], [3.7, np.nan, np.nan, 4.9])
    np.testing.assert_equal([sent["current_a"], *sent["temperature_c"]], [np.nan, np.nan, 20])
    assert "check cell:=" in bench.node.trouble


@pytest.mark.parametrize("reversed_", [False, True])
def test_a_reversed_shunt_is_reported(reversed_):
    with Bench(InaNode, 1) as bench:
        bench.node._link._sign = "discharging" if reversed_ else "charging"
        bench.run(200)
    assert list(bench.alerts) == (["current_sign"] if reversed_ else [])
    assert ("reversed" in bench.node.trouble) == reversed_


def test_a_shunt_replaces_the_current_and_fails_alone(monkeypatch):
    with Bench(JbdNode, shunt=SHUNT, timeout_s=2, emulator=steady(-1.234)) as bench:
        assert bench.run(3)["current_a"] == pytest.approx(-1.234, abs=2e-4)  # JBD has 10 mA steps
        monkeypatch.setattr(EmulatedBus, "i2c_rdwr", lambda *_: open("/"))  # noqa: SIM115
        last = bench.run()
    assert math.isnan(last["current_a"])
    assert np.isfinite(last["voltage_v"]).all()
    assert "address 0x40" in bench.alerts["sensor_lost"]


@SWITCHING
def test_read_only_by_default(kind, params):
    with Bench(kind, bleed_ohm=40, emulator=steady(-1.0), **params) as bench:
        last = bench.run(10, obey=command(False, False, [True] * 4))
        bench.run(10)
    assert (last["current_a"], last["bleed_a"].tolist()) == (-1.0, [0] * 4)
    assert closed_fets(bench) == (True, True)
    assert bench.alerts == {}


@SWITCHING
def test_obeys_and_goes_safe_when_commands_stop_and_on_close(kind, params):
    allow = command(balance=[False, True, False, False])
    light = steady(-0.25)  # for a heavier load, a BQ76952's charge FET would be closed again
    with Bench(kind, actuate=True, bleed_ohm=40, emulator=light, **params) as bench:
        for charge, discharge in (False, True), (True, False), (False, False), (True, True):
            last = bench.run(2, obey=command(charge, discharge))
            assert closed_fets(bench) == (charge, discharge)
            assert last["current_a"] == -0.25 * discharge
        bench.run(obey=allow)
        bench.run(5)
        assert (closed_fets(bench), bench.alerts) == ((True, True), {})
        bench.clock.now += 0.5
        bench.node.on_tick()
        assert closed_fets(bench) == (False, False)
        assert not bench.plant.balance.any()
        assert list(bench.alerts) == ["commands_lost"]
        bench.run(obey=allow)
        assert (closed_fets(bench), bench.alerts) == ((True, True), {})
    assert closed_fets(bench) == (False, False)
    assert not bench.plant.balance.any()


def test_a_guard_that_never_speaks_opens_the_fets_too():
    with Bench(JbdNode, actuate=True, timeout_s=2) as bench:
        bench.run(5)
        assert closed_fets(bench) == (True, True)
        bench.run(2)
        assert closed_fets(bench) == (False, False)


def test_bleed_is_what_flowed_and_outlasts_the_chips_time_out():
    emulator = steady(-0.1, soc_spread=0, capacity_spread=0)
    with Bench(Bq76952Node, actuate=True, bleed_ohm=40, emulator=emulator) as bench:
        bench.run(60, obey=command(balance=[False, True, False, False]))
    bled_ah = column(bench, "bleed_a").sum(axis=0) / 3600
    lost_ah = (bench.plant.soc[0] - bench.plant.soc) * bench.plant.capacity_ah
    assert bled_ah == pytest.approx(lost_ah, rel=0.005, abs=1e-9)
    assert (column(bench, "bleed_a")[1:, 1] > 0.09).all()


def test_no_balancing_without_a_known_resistor():
    with Bench(Bq76952Node, actuate=True) as bench:
        bench.run(3, obey=command(balance=[True] * 4))
        assert not bench.plant.balance.any()
    assert list(bench.alerts) == ["bleed_unknown"]


def test_a_fet_that_stays_on_is_a_fault(monkeypatch):
    monkeypatch.setattr("cellgraph.nodes.sensors.emulators.bq76952.BLOCKED_BY", {})
    with Bench(Bq76952Node, actuate=True, emulator=steady(-1.0)) as bench:
        bench.run(10, obey=command(charge=False))
        assert bench.alerts == {}  # a discharge may flow through the charge FET
        bench.run(10, obey=command(discharge=False))
        assert "discharge FET is still on" in bench.alerts["switch_failed"]


@pytest.mark.parametrize("period_s", [0.125, 1.0])
@pytest.mark.parametrize("before", [0, 8])
def test_after_a_crash_seq_and_time_go_on_and_the_loss_is_owned_up(period_s, before):
    with Bench(Bq76952Node, emulator=steady(-1.8), sample_period_s=period_s) as bench:
        kept_s = bench.run(before)["time_s"] if before else 0
        snapshot = pickle.dumps(bench.node.snapshot())
        for _ in range(2):  # the second crash comes before the next snapshot
            bench.run(round(1 / period_s))
            bench.start(snapshot)
        restart_s = bench.messages()[-1]["time_s"]
        last = bench.run(4)
    assert (np.diff(column(bench, "seq")) > 0).all()
    assert (np.diff(column(bench, "time_s")) > 0).all()
    assert last["uncounted_s"] == pytest.approx(restart_s - kept_s)
    assert last["charge_ah"] == pytest.approx(-1.8 * (last["time_s"] - last["uncounted_s"]) / 3600)


def test_an_alert_raised_after_the_snapshot_is_cleared_after_the_crash():
    with Bench(
        Bq76952Node, emulator={"faults": {"kind": "silence", "at_s": 2, "duration_s": 1}}
    ) as bench:
        bench.run(2)
        snapshot = pickle.dumps(bench.node.snapshot())
        bench.run()
        assert "sensor_lost" in bench.alerts
        bench.start(snapshot)
        bench.run()
    assert bench.alerts == {}


@pytest.mark.parametrize(("kind", "cells", "uncounted_s"), [(InaNode, 1, 30), (Bq76952Node, 4, 0)])
def test_a_stall_is_counted_only_by_a_device_that_counts(kind, cells, uncounted_s):
    with Bench(kind, cells, emulator=steady(-1.8)) as bench:
        bench.run(3)
        bench.clock.now += 30
        last = bench.run()
    assert (last["seq"], last["time_s"], last["uncounted_s"]) == (3, 33, uncounted_s)
    assert last["charge_ah"] == pytest.approx(-1.8 * (33 - uncounted_s) / 3600, rel=1e-3)


@pytest.mark.parametrize(
    ("kind", "params", "share"),
    [
        (Bq76952Node, {}, 1),
        (Bq76952Node, {"current_sign": "discharging"}, 1),
        (InaNode, {}, 1),
        (InaNode, {"chip": "ina226"}, 1),
        (InaNode, {"average": False}, 1.78),
    ],
)
def test_an_inverters_ripple_does_not_bias_the_charge(kind, params, share):
    with Bench(kind, 1, emulator=steady(-1.8), **params) as bench:
        bench.node.rig.ripple = 0.8  # every sample falls on its crest
        before_ah = bench.run(3)["charge_ah"]
        moved_ah = bench.run(10)["charge_ah"] - before_ah
    assert moved_ah == pytest.approx(share * -1.8 * 10 / 3600, rel=0.01)


def test_answers_to_old_samples_do_not_keep_the_fets_closed():
    with Bench(Bq76952Node, actuate=True) as bench:
        bench.run(3, obey=command())
        bench.run(5, obey=command() | {"time_s": 2.0})
        assert closed_fets(bench) == (True, True)
        bench.run(obey=command() | {"time_s": 2.0})
        assert (closed_fets(bench), list(bench.alerts)) == ((False, False), ["commands_lost"])


def test_the_fets_open_if_the_graph_never_starts():
    with Bench(JbdNode, actuate=True, timeout_s=2) as bench:
        for after_s, closed in (19.5, True), (1, False):
            bench.clock.now += after_s
            bench.node.on_tick()
            assert closed_fets(bench) == (closed, closed)


def test_a_block_that_the_failsafe_set_is_lifted_again():
    with Bench(Bq76952Node, actuate=True) as bench:
        bench.run(3, obey=command(charge=False))
        bench.chip._run(bq.ALL_FETS_OFF)
        bench.node._switches._lease.revoked = True
        bench.run(obey=command(charge=False))
        assert closed_fets(bench) == (False, True)
