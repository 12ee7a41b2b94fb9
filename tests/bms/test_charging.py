"""Limits that a charger can follow, and balancing on a flat curve."""

import numpy as np
import pytest
from guarded_pack import GuardedPack

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.everyday.settings import Bms, Everyday

LFP, NMC = (load_cell(f"generic_{name}").with_capacity(100) for name in ("lfp", "nmc"))


def build(cell=LFP, parallel=1, **options):
    return Guard(cell.in_parallel(parallel), 4, GuardOptions(**options), parallel)


def answer(guard, volts=3.3, amps=0.0, degrees=25.0, dt_s=1.0, soc_std=0.01):
    voltage_v = np.broadcast_to(volts, 4).astype(float)
    sample, _ = guard.check(dt_s, amps, voltage_v, np.array([degrees], float))
    block = {"fields": ["soc", "soc_std"], "values": np.full((2, 4), [[0.5], [soc_std]])}
    return guard.command(sample, block)


@pytest.mark.parametrize(
    ("reading", "charge_a"),
    [
        ({}, 50),
        ({"degrees": 1}, 8),
        ({"degrees": 44.9}, 5.45),
        ({"volts": [3.0, 2.3, 3.0, 3.0]}, 5),
        ({"volts": [3.0, 1.5, 3.0, 3.0]}, 0),
        ({"volts": [3.35, 3.55, 3.35, 3.35]}, 12.5),
    ],
)
def test_the_charge_limit_of_a_generic_cell(reading, charge_a):
    assert answer(build(), **reading)["charge_limit_a"] == pytest.approx(charge_a, abs=0.01)


def test_discharge_is_derated_too():
    limits_a = [
        answer(build(max_discharge_a=100), degrees=c)["discharge_limit_a"] for c in (25, 59, -20)
    ]
    assert limits_a == pytest.approx([95, 18.05, 9.5])


def test_a_data_sheets_currents_set_the_limits_and_the_trips():
    guard = build(parallel=2, max_charge_a=80, max_discharge_a=100)
    command = answer(guard)
    assert (command["charge_limit_a"], command["discharge_limit_a"]) == pytest.approx((152, 190))
    allowed = [answer(guard, 3.2, -210)["discharge_allowed"] for _ in range(3)]
    assert allowed == [True, True, False]


def test_wide_bounds_on_the_plateau_do_not_throttle_the_pack():
    command = answer(build(max_discharge_a=100), soc_std=0.3)
    assert (command["charge_limit_a"], command["discharge_limit_a"]) == pytest.approx((50, 95))
    assert answer(build(), 2.6, soc_std=0.3)["discharge_limit_a"] <= 30


def test_a_limit_falls_at_once_and_rises_slowly():
    guard = build()
    limits_a = [answer(guard, degrees=c)["charge_limit_a"] for c in [25, 1, *[25] * 60]]
    assert limits_a[:2] == pytest.approx([50, 8]) and limits_a[-1] == 50
    assert np.diff(limits_a).max() == pytest.approx(50 / 60)


def test_a_load_that_has_just_begun_earns_no_credit_for_its_later_drop():
    ohm = float(NMC.resistance_ohm(0.5, 25.0, 1.0))
    at_rest = answer(build(NMC), 3.0)["discharge_limit_a"]
    assert answer(build(NMC), 3.0 - 100 * ohm, -100)["discharge_limit_a"] == pytest.approx(
        at_rest, rel=0.01
    )


def test_lfp_is_held_at_absorption_then_floats_until_it_has_been_used():
    guard = build()

    def limit_v(minutes, volts, amps=0.0):
        commands = [answer(guard, volts + k % 2 * 1e-3, amps, dt_s=60) for k in range(minutes)]
        return pytest.approx(commands[-1]["charge_limit_v"] / 4, abs=0.002)

    assert limit_v(60, 3.36, 20) == 3.5
    assert limit_v(25, 3.49) == 3.5
    assert limit_v(10, 3.49) == 3.47
    assert answer(guard, 3.49)["charge_limit_a"] == 0
    assert limit_v(10, 3.52) == 3.47
    assert limit_v(10, 3.43) == 3.41
    assert limit_v(10, 3.38) == 3.375
    assert answer(guard, 3.38)["charge_limit_a"] > 0
    saved, guard = guard.checkpoint(), build()
    guard.resume(saved)
    assert limit_v(20, 3.34, -10) == 3.375
    assert limit_v(20, 3.33, -10) == 3.5


@pytest.mark.parametrize(
    ("volts", "amps", "minutes"),
    [(3.45, 0.5, 31), (3.45, 5, 121), (3.45, 30, None), (3.39, 0.5, None)],
)
def test_behind_a_lower_charger_float_begins_on_tail_current_or_time(volts, amps, minutes):
    guard = build()
    commands = (answer(guard, volts + k % 2 * 1e-3, amps, dt_s=60) for k in range(300))
    assert next((k + 1 for k, one in enumerate(commands) if not one["absorbing"]), None) == minutes


def test_without_a_data_sheet_a_large_cell_is_advised_1_c_and_ends_at_3_65_v():
    guard = build()
    command = answer(guard)
    assert command["discharge_limit_a"] == 100 and command["discharge_limit_guessed"]
    assert all(answer(guard, 3.2 - k / 1000, -130)["discharge_allowed"] for k in range(5))
    assert not answer(build(), 3.66)["charge_allowed"]
    rated = answer(build(max_discharge_a=200))
    assert rated["discharge_limit_a"] == 190 and not rated["discharge_limit_guessed"]
    small = build(LFP.with_capacity(3), parallel=20)
    assert answer(small)["discharge_limit_a"] > 200 and answer(small, 3.66)["charge_allowed"]


def test_the_owners_voltages_are_the_ends_of_the_packs_charge():
    def pack_soc(soc, **options):
        block = {"fields": ["soc"], "values": np.full((1, 4), soc)}
        return build(NMC, **options).pack_state(block)["pack_soc"]

    ends = {"full_v": 4.05, "empty_v": 3.45}
    assert (pack_soc(0.88, **ends), pack_soc(0.1, **ends)) == (1, 0)
    assert pack_soc(0.88) == pytest.approx(0.88) and 0.4 < pack_soc(0.5, **ends) < 0.6


def test_a_sloping_curve_is_charged_to_its_full_voltage_and_has_no_float():
    guard = build(NMC)
    limits_v = [answer(guard, 4.18, dt_s=600)["charge_limit_v"] for _ in range(20)]
    assert limits_v == pytest.approx([4 * 4.18] * 20, abs=0.005)


def test_the_charge_voltage_comes_down_for_a_high_cell_and_while_charging_is_forbidden():
    high = answer(build(), [3.36, 3.57, 3.36, 3.36])
    assert high["charge_limit_v"] == pytest.approx(3 * 3.36 + 3.57 - 4 * 0.02, abs=0.005)
    assert high["balance"] == [False, True, False, False]
    assert answer(build(), degrees=-5)["charge_limit_v"] == pytest.approx(4 * 3.3)
    assert 4 * 3.2 < answer(build(), np.nan)["charge_limit_v"] < 4 * 3.3


def test_a_packs_voltage_given_for_a_cells_is_refused():
    with pytest.raises(InputError, match="give one cell's voltage"):
        build(absorption_v=56)


@pytest.mark.parametrize("bms", [Bms(), Bms(sense_wire_ohm=0.3, voltage_step_v=0.005)])
def test_an_lfp_pack_far_out_of_balance_is_levelled_in_days(bms):
    sizes = {"cells": 4, "nameplate_ah": 100, "sample_period_s": 60}
    pack = GuardedPack(Everyday(soc_spread=0.1, supply=1.5, bms=bms, **sizes), bleed_ohm=10)
    pack.run(0.1)
    before_ah, last = pack.imbalance_ah, ((1 - pack.plant.soc) * pack.plant.capacity_ah).argmax()
    for _ in range(8):
        seen = pack.run(24)
        pack.restart()
    assert before_ah > 8 and pack.imbalance_ah < 1.5
    assert seen.bled_ah[last] < 0.1 and seen.faults == [] and seen.highest_soc <= 1


def test_a_lead_is_remembered_on_the_plateau_and_over_a_restart_but_not_for_a_new_cell():
    first, second = build(), build()
    answer(first, [3.35, 3.55, 3.35, 3.35])
    second.resume(first.checkpoint())
    assert answer(second)["balance"] == [False, True, False, False]
    second.forget_imbalance()
    assert not any(answer(second)["balance"])


def test_a_bleed_that_is_not_reported_still_ends():
    guard = build()
    answer(guard, [3.35, 3.55, 3.35, 3.35])
    bled = [answer(guard, dt_s=60)["balance"][1] for _ in range(600)]
    assert 200 < sum(bled) < 450 and not any(bled[-50:])


def test_a_curve_with_a_sharp_top_does_not_make_the_cells_take_turns():
    sizes = {"cells": 4, "nameplate_ah": 50, "sample_period_s": 120}
    pack = GuardedPack(Everyday(seed=1, supply=1.5, **sizes), bleed_ohm=50)
    settled_ah = pack.run(24 * 12).bled_ah.min()
    assert pack.run(24 * 12).bled_ah.min() - settled_ah < 0.02 * 50
