import math

import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.everyday.pack import EverydayPack, simulate
from cellgraph.sim.everyday.settings import Everyday
from cellgraph.sim.everyday.varied import varied_pack
from cellgraph.storage.logs import open_log

DAY_S = 86_400
EXACT = dict.fromkeys(("current_noise_a", "current_step_a", "voltage_noise_v", "voltage_step_v"), 0)
ALIKE = dict.fromkeys(("soc_spread", "capacity_spread", "resistance_spread"), 0)
LASTING = {"ageing_per_year": 0, "self_discharge_per_month": 0}
IDLE = {"use": 0, "supply": 0}


def pack(bms=(), **settings):
    """Four equal cells of 100 Ah that lose nothing, behind a perfect BMS."""
    usual = {"cells": 4, "nameplate_ah": 100, "capacity": 1} | ALIKE | LASTING
    return Everyday(**usual | settings, bms=EXACT | dict(bms))


def step_of(make):
    """Where the upper half of an LFP curve is steepest, short of its knee."""
    soc = np.arange(0.5, 0.85, 0.001)
    return soc[np.diff(make.rest_v(soc)).argmax()]


@pytest.mark.parametrize(("chemistry", "apart_v"), [("lfp", 0.005), ("nmc", 0.01)])
def test_every_seed_has_a_curve_of_its_own_and_none_is_the_generic_one(chemistry, apart_v):
    soc, generic = np.linspace(0, 1, 201), load_cell(f"generic_{chemistry}")
    makes = [EverydayPack(pack(chemistry=chemistry, seed=seed)).make for seed in range(30)]
    curves = np.array([make.rest_v(soc) for make in makes])
    assert (np.diff(curves) > 0).all()
    assert curves.min() >= generic.limits.min_voltage_v
    assert curves.max() < generic.limits.max_voltage_v
    assert abs(curves - generic.ocv_v(soc))[:, 20:-20].max(axis=1).min() > apart_v
    if chemistry == "lfp":
        steps = [step_of(make) for make in makes]
        assert 0.54 < min(steps) < 0.58 and 0.72 < max(steps) < 0.76


def test_a_rested_cell_lies_below_its_curve_after_a_discharge_and_above_after_a_charge():
    for settings, side in (({"supply": 0}, -1), ({"use": 0, "soc": 0.2, "highest_soc": 0.5}, 1)):
        plant = EverydayPack(pack(**settings))
        plant.run(DAY_S / 2)
        plant.switch(0, 0)
        log = plant.run(DAY_S / 2)
        gap_v = log.samples.voltage_v[-1, 0] - plant.make.rest_v(log.soc[-1, 0])
        assert 0.003 < side * gap_v < 0.035


def test_the_true_charge_is_the_integral_of_the_current():
    log = simulate(pack(sample_period_s=5, weak_cell=2), 2)
    stored_ah = log.soc * log.capacity_ah
    assert np.ptp(stored_ah[:, 0]) > 30
    assert abs(stored_ah - stored_ah[0] - log.samples.charge_ah[:, None]).max() < 1e-6


def test_lost_lithium_shortens_the_top_plateau_and_leaves_the_step_in_place():
    def step_ah(ageing_per_year):
        plant = EverydayPack(
            pack(habit="solar", supply=0, soc=0.97, step_soc=0.6, ageing_per_year=ageing_per_year)
        )
        plant.switch(0, 0)
        plant.run(20 * DAY_S)
        plant.switch(0, 0.7)  # less than the house ever takes, so the current is steady
        log = plant.run(3 * DAY_S)
        stored_ah = (log.soc * log.capacity_ah)[:, 0]
        axis_ah = np.arange(52, 70, 0.5)
        curve_v = np.interp(axis_ah, stored_ah[::-1], log.samples.voltage_v[::-1, 0])
        return axis_ah[np.diff(curve_v).argmax()], log.capacity_ah[0, 0]

    (new_step_ah, new_ah), (old_step_ah, old_ah) = step_ah(0), step_ah(3)
    assert new_ah == 100 and 80 < old_ah < 88
    assert new_step_ah == pytest.approx(60, abs=1) == old_step_ah


def test_cells_discharge_themselves_at_their_own_rates():
    soc = simulate(pack(self_discharge_per_month=0.03, sample_period_s=600, **IDLE), 30).soc
    lost = soc[0] - soc[-1]
    assert lost == pytest.approx(0.03, rel=0.4) and np.ptp(lost) > 0.001


def test_solar_charges_to_absorption_and_then_floats_in_summer_but_seldom_in_winter():
    summer, winter = (simulate(pack(start=day), 10) for day in ("2025-06-01", "2025-12-01"))
    mean_v = summer.samples.voltage_v.mean(axis=1)
    assert mean_v.max() == pytest.approx(3.5, abs=0.002)
    for level_v in (3.5, 3.375):
        assert (abs(mean_v - level_v) < 0.001).mean() > 0.02
    assert np.median(summer.pack_soc) > 0.7 > 0.4 > np.median(winter.pack_soc)
    assert winter.soc.min() == pytest.approx(0.1, abs=0.002)
    assert summer.samples.temperature_c.mean() > winter.samples.temperature_c.mean() + 5


def test_the_bms_stops_the_charge_for_a_cell_that_runs_ahead():
    voltage_v = simulate(pack(soc_spread=0.1, use=0.2, sample_period_s=5), 2).samples.voltage_v
    assert voltage_v.max() == pytest.approx(3.65, abs=0.002)
    assert voltage_v.mean(axis=1).max() < 3.49


def test_a_backup_pack_only_sees_its_plateau():
    log = simulate(pack(habit="backup"), 20)
    assert 0.34 < log.soc.min() < 0.7 and log.soc.max() < 0.89
    assert log.samples.voltage_v.min() > 3.2 and log.samples.voltage_v.max() < 3.41


@pytest.mark.parametrize("habit", ["vehicle", "ebike"])
def test_a_parked_logger_sleeps_and_misses_no_charge(habit):
    log = simulate(pack(habit=habit, chemistry="nmc", sample_period_s=5), 6)
    gaps = np.flatnonzero(np.diff(log.samples.time_s) > 3600)
    assert len(gaps) >= 6 and log.soc.max() > 0.95
    assert abs(log.soc[gaps + 1] - log.soc[gaps]).max() < 0.001


def test_a_cable_adds_to_one_reading_and_takes_nothing_from_the_cell():
    log = simulate(pack(cable_cell=2, highest_soc=0.9), 1)
    extra_v = (
        log.samples.voltage_v[:, 1] - simulate(pack(highest_soc=0.9), 1).samples.voltage_v[:, 1]
    )
    ohm = 1.5 * EverydayPack(pack()).make.ohm_ah[0] / 100
    assert extra_v == pytest.approx(ohm * log.current_a, abs=1e-9)
    assert np.ptp(log.soc, axis=1).max() == 0


def test_a_weak_cell_is_replaced_while_the_bms_is_off():
    log = simulate(pack(weak_cell=3, replaced_cell=3, replaced_day=1), 2)
    gap = np.diff(log.samples.time_s).argmax()
    assert log.samples.time_s[gap : gap + 2].tolist() == [DAY_S - 30, DAY_S + 3600]
    assert log.capacity_ah[gap : gap + 2].tolist() == [[100, 100, 90, 100], [100, 100, 103, 100]]


def test_the_current_has_its_gain_offset_dead_band_and_steps():
    flaws = {"current_gain": 1.1, "current_offset_a": 0.3, "dead_band_a": 2, "current_step_a": 0.5}
    log = simulate(pack(flaws), 1)
    seen_a, meant_a = log.samples.current_a, 1.1 * log.current_a + 0.3
    hidden = abs(meant_a) < 2
    assert 0.1 < hidden.mean() < 0.9 and not seen_a[hidden].any() and not (seen_a % 0.5).any()
    assert abs(seen_a - meant_a)[~hidden].max() <= 0.25


def test_readings_are_noisy_offset_uneven_missing_and_false_as_often_as_asked():
    flaws = {"voltage_noise_v": 0.002, "voltage_offset_v": 0.01, "current_offset_a": 1}
    flaws |= {"jitter": 0.5, "dropouts": 0.04, "sentinels": 0.02, "false_zeros": 0.1}
    samples = simulate(pack(flaws | {"outages_per_day": 3}, **IDLE), 4).samples
    readings = np.column_stack([samples.current_a, samples.temperature_c[:, 0], samples.voltage_v])
    assert np.isnan(readings).any(axis=1).mean() == pytest.approx(0.04, rel=0.2)
    marked = np.isin(readings, (65535, -273.1, 65.535)).any(axis=1) | (readings[:, 2:] == 0).any(1)
    assert marked.mean() == pytest.approx(0.02, rel=0.2)
    assert (samples.current_a == 0).mean() == pytest.approx(0.1, rel=0.2)
    sound_v = samples.voltage_v[(abs(samples.voltage_v - 3.3) < 1).all(axis=1)]
    assert sound_v.std(axis=0) == pytest.approx(0.002, rel=0.05)
    assert 0.002 < np.ptp(sound_v.mean(axis=0)) < 0.02
    intervals_s = np.diff(samples.time_s)
    assert np.quantile(intervals_s, (0.1, 0.9)) == pytest.approx((18, 42), abs=1)
    assert 5 <= (intervals_s > 60).sum() <= 20


@pytest.mark.parametrize("returns", [0, 0.9])
def test_a_balancer_evens_the_cells_unreported_and_their_readings_sag(returns):
    def run(**flaws):
        flaws = {"balancer_a": 0.5, "balancer_returns": returns} | flaws
        return simulate(pack(flaws, soc_spread=0.02), 6)

    silent, honest = run(sense_wire_ohm=0.05), run(reports_balancing=True)
    assert np.ptp(silent.soc[-1]) < np.ptp(silent.soc[0]) / 2
    assert not silent.samples.bleed_a.any()
    alone = (honest.samples.bleed_a > 0) & (honest.samples.bleed_a.sum(axis=1) == 0.5)[:, None]
    sag_v = (honest.samples.voltage_v - silent.samples.voltage_v)[alone]
    assert sag_v.min() > 0.049 and sag_v.max() < 0.075  # more beside the cell that is fed


def test_a_run_in_pieces_with_restarts_equals_a_whole_one():
    settings = varied_pack(1, habit="solar", cells=4, replaced_cell=2, replaced_day=1)
    whole, plant, pieces = simulate(settings, 2), EverydayPack(settings), []
    for duration_s, most in ((50_000, math.inf), (math.inf, 1), (70_000, math.inf), (math.inf, 9)):
        pieces.append(plant.run(duration_s, most))
        state, plant = plant.state(), EverydayPack(settings)
        plant.restore(state)
    for part in (lambda log: log.soc, lambda log: log.samples.voltage_v, lambda log: log.unix_s):
        joined = np.concatenate([part(piece) for piece in pieces])
        assert np.array_equal(joined, part(whole)[: len(joined)], equal_nan=True)
    assert pieces[-1].samples.charge_ah[-1] == whole.samples.charge_ah[len(joined) - 1]


def test_drawn_packs_vary_and_stay_within_their_chemistrys_limits():
    drawn = [varied_pack(seed) for seed in range(40)]
    assert drawn[7] == varied_pack(7)
    assert len({s.habit for s in drawn}) == 4 and len({s.chemistry for s in drawn}) == 2
    assert min(s.capacity for s in drawn) < 0.83 and max(s.capacity for s in drawn) > 1.02
    for s in drawn:
        limits, plant = load_cell(f"generic_{s.chemistry}").limits, EverydayPack(s)
        for _ in range(8):
            plant.run(DAY_S / 8)
            assert limits.min_voltage_v < plant.voltage_v.min()
            assert plant.voltage_v.max() < limits.max_voltage_v


def test_a_written_log_reads_back(tmp_path):
    log = simulate(Everyday(cells=3), 0.7)
    log.write_csv(tmp_path / "log.csv")
    rows = open_log(tmp_path / "log.csv").read()
    assert np.array_equal(rows.voltage_v, log.samples.voltage_v)
    assert np.array_equal(rows.current_a, log.samples.current_a)


def test_a_cell_that_is_not_there_is_refused():
    with pytest.raises(InputError, match="cable_cell: there is no cell 5"):
        EverydayPack(pack(cable_cell=5))
