"""Readings that lie, and healthy ones that look as if they did."""

import numpy as np
import pytest
from guarded_pack import GuardedPack

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.everyday.settings import Bms, Everyday

LFP, NMC = (load_cell(f"generic_{name}").with_capacity(100) for name in ("lfp", "nmc"))


class Desk:
    """Feeds a guard readings that are made up."""

    def __init__(self, cell=LFP, cells=4):
        self.cell, self.guard, self.samples = cell, Guard(cell, cells), 0

    def feed(self, seconds, volts, amps=0.0, pack_v=np.nan, bleed_a=(), noise_v=0.0, dt_s=5.0):
        seen = []
        for _ in range(round(seconds / dt_s)):
            self.samples += 1
            read_v = np.array(volts) + noise_v * (self.samples % 2)
            readings = amps, read_v, np.empty(0), np.array(bleed_a, float), pack_v
            self.sample, alerts = self.guard.check(dt_s, *readings)
            seen += [(alert.code, alert.cell, alert.active) for alert in alerts]
        return seen

    def restart(self):
        saved, self.guard = self.guard.checkpoint(), Guard(self.cell, 4)
        self.guard.resume(saved)


@pytest.mark.parametrize("cells", [slice(None), slice(2, 3)])
@pytest.mark.parametrize(
    ("chemistry", "obeys", "soc"),
    [("lfp", True, 0.95), ("lfp", False, 0.95), ("nmc", True, 0.95), ("nmc", False, 0.75)],
)
def test_frozen_readings_stop_a_charge_before_a_cell_is_full(chemistry, cells, obeys, soc):
    def freeze(read_v, last_v):
        read_v[cells] = last_v[cells]
        return read_v

    settings = Everyday(
        chemistry=chemistry, cells=4, nameplate_ah=100, sample_period_s=10, supply=2
    )
    pack = GuardedPack(settings, obey_limits=obeys)
    pack.run(48, until=lambda pack: pack.plant.soc.max() > soc)
    seen = pack.run(3, freeze, until=lambda pack: pack.seen.faults)
    assert {code for code, _ in seen.faults} == {"stale_voltage"}
    assert soc < seen.highest_soc < 0.995


def test_a_live_reading_passes_the_test_and_charging_goes_on():
    desk = Desk()
    desk.feed(60, [3.36] * 4, 30, noise_v=0.001)
    assert desk.feed(200, [3.36] * 4, 30) == [] and desk.sample.most_charge_a == 0
    assert desk.sample.stopped == 0
    assert desk.feed(10, [3.345] * 4, 0) == [] and desk.sample.most_charge_a == 50


def test_at_the_top_of_lfp_the_test_comes_sooner_until_it_has_proved_needless():
    desk, waited_s = Desk(), []
    desk.feed(300, [3.45] * 4, 5, noise_v=0.001)
    for volts in 3.452, 3.453, 3.454, 3.455, 3.456:
        desk.feed(5, [volts] * 4, 5)
        began = desk.samples
        while desk.sample.most_charge_a:
            desk.feed(5, [volts] * 4, 5)
        waited_s.append(5 * (desk.samples - began))
    assert waited_s == pytest.approx([135, 270, 540, 1080, 1080], abs=5)  # the last is 1.5 Ah


def test_the_bursts_of_a_load_add_up_against_a_frozen_reading():
    desk, seen = Desk(), []
    desk.feed(60, [3.3] * 4, noise_v=0.001)
    for _ in range(4):  # of 2.5 Ah each
        assert seen == []
        seen = desk.feed(1200, [3.3] * 4, 0, dt_s=20) + desk.feed(1200, [3.3] * 4, -7.5, dt_s=20)
    assert seen == [("stale_voltage", cell, True) for cell in (1, 2, 3, 4)]


@pytest.mark.parametrize(("was_quiet", "amps"), [(False, -1.0), (False, 0.0), (True, -1.0)])
def test_a_reading_that_was_always_noisy_is_frozen_even_under_a_small_current(was_quiet, amps):
    desk = Desk()
    desk.feed(300 * was_quiet, [3.29] * 4, amps)
    desk.feed(600, [3.3] * 4, amps, noise_v=0.001)
    assert desk.feed(5000, [3.3] * 4, amps, dt_s=20) == []
    seen = desk.feed(1000, [3.3] * 4, amps, dt_s=20)
    assert {code for code, _, _ in seen} == ({"stale_voltage"} if amps and not was_quiet else set())


def test_a_higher_trip_level_turns_off_the_test_and_the_count():
    desk = Desk()
    desk.guard = Guard(LFP, 4, GuardOptions(rules={"stale_voltage": {"trip": 1}}))
    desk.feed(60, [3.36] * 4, 30, noise_v=0.001)
    assert desk.feed(3600, [3.36] * 4, 30) == [] and desk.sample.most_charge_a == 50


def test_a_coarse_reading_is_put_to_the_test_when_its_neighbours_climb():
    desk = Desk()
    desk.feed(60, [3.36] * 4, 40, noise_v=0.01)
    for rise_v, most_a in ((0.0, 50), (0.06, 0)):
        desk.feed(100, [3.36, *[3.36 + rise_v] * 3], 40)
        assert desk.sample.most_charge_a == most_a


def test_a_charger_that_holds_the_voltage_does_not_make_it_stale():
    desk = Desk(NMC)
    desk.feed(60, [4.15] * 4, 150, noise_v=0.001)
    for amps in 150 * np.exp(-np.arange(0, 3000, 5) / 600):
        assert desk.feed(5, [4.15] * 4, amps) == []


def test_an_offset_in_the_current_and_a_late_voltage_do_not_make_it_stale():
    desk = Desk()
    desk.feed(60, [3.3] * 4, noise_v=0.001)
    assert desk.feed(7 * 86_400, [3.3] * 4, 0.8, dt_s=300) == []
    assert desk.feed(60, [3.3] * 4, -100) + desk.feed(60, [3.25] * 4, -100) == []


@pytest.mark.parametrize(
    ("cell", "volts", "error_v"), [(LFP, 3.3, 0.1), (LFP, 3.35, -0.2), (NMC, 3.8, 0.2)]
)
def test_a_bad_tap_is_a_fault_until_it_is_mended(cell, volts, error_v):
    desk = Desk(cell)
    desk.feed(10, [volts] * 4)
    bad = volts + np.array([0, error_v, -error_v, 0])
    assert desk.feed(35, bad) == [("sense_wire", 2, True)] and desk.sample.stopped == 3
    desk.restart()
    assert desk.feed(100, bad) == [] and not desk.sample.bleed.any()
    assert desk.feed(35, [volts] * 4) == [("sense_wire", 2, False)]


@pytest.mark.parametrize(
    ("cell", "volts", "amps"),
    [
        (LFP, [3.49, 3.62, 3.36, 3.49], 0),  # the top of the curve
        (LFP, [2.95, 3.15, 2.75, 2.95], 0),  # and its bottom
        (LFP, [3.3, 3.6, 3.0, 3.3], 80),  # resistances
        (NMC, [3.73, 4.0, 3.6, 3.87], 0),  # an even spread
        (NMC, [3.8, 4.1, 3.62, *[3.8] * 13], 0),  # two cells that do not cancel
    ],
)
def test_cells_that_really_differ_are_no_bad_tap(cell, volts, amps):
    assert Desk(cell, len(volts)).feed(100, volts, amps, noise_v=0.001) == []


def test_the_sum_of_the_cells_must_follow_the_packs_voltage():
    desk, gain = Desk(), 1.02
    assert desk.feed(600, [3.3] * 4, pack_v=13.2 * gain) + desk.feed(60, [3.3] * 4, pack_v=0) == []
    assert desk.feed(60, [3.17, 3.3, 3.3, 3.17], pack_v=13.2 * gain, bleed_a=[1, 0, 0, 1]) == []
    assert desk.feed(35, [3.3] * 4, pack_v=12.95 * gain) == [("pack_voltage_mismatch", 0, True)]
    desk.restart()
    assert desk.feed(3600, [3.3] * 4, pack_v=12.95 * gain) == [] and desk.sample.stopped == 3
    assert desk.feed(35, [3.3] * 4, pack_v=13.2 * gain) == [("pack_voltage_mismatch", 0, False)]


def test_a_cell_that_only_reads_high_is_bled_once_and_no_more():
    settings = Everyday(cells=4, nameplate_ah=100, sample_period_s=120, soc_spread=0)
    pack = GuardedPack(settings, bleed_ohm=4)
    for _ in range(3):
        seen = pack.run(40, lambda read_v, _: read_v + np.array([0, 0, 0, 0.15]))
        pack.restart()
    assert seen.faults == [("balancing_ineffective", 4)]
    assert seen.bled_ah == pytest.approx([0, 0, 0, 2.5], abs=0.1)
    assert pack.command["discharge_allowed"]


@pytest.mark.parametrize(("fall_v", "may_bleed"), [(0.0, False), (0.002, True)])
def test_on_a_sloping_curve_bleeding_must_lower_the_reading(fall_v, may_bleed):
    desk = Desk(NMC)
    for step in range(30):
        desk.feed(900, [3.8, 3.8, 3.8, 4.0 - fall_v * step], bleed_a=[0, 0, 0, 1], dt_s=300)
    assert desk.sample.bleed[3] == may_bleed


@pytest.mark.parametrize(("step_v", "noise_v"), [(0.001, 0), (0.001, 0.0002), (0.01, 0)])
@pytest.mark.parametrize(("chemistry", "habit"), [("lfp", "solar"), ("nmc", "vehicle")])
def test_a_healthy_pack_with_quiet_readings_raises_no_fault(chemistry, habit, step_v, noise_v):
    bms = Bms(voltage_noise_v=noise_v, voltage_step_v=step_v, current_offset_a=0.4)
    settings = Everyday(
        chemistry=chemistry, habit=habit, cells=4, weak_cell=2, cable_cell=3, bms=bms
    )
    assert GuardedPack(settings).run(48).faults == []
