"""Sensors that change in the middle of a pack's life, on a plant that is not the estimator's."""

import subprocess
import sys

import numpy as np
import pytest
from everyday import DAY_S, LFP, follow, pack_log, recount

from cellgraph.estimation.learning.learner import Learner
from cellgraph.estimation.pack import PackEstimator

ABOUT_A_CELL = ("capacity", "resistance", "self_discharge", "cell_changed", "wiring")
NOISY = {"current_noise_a": 0.03}


def spoilt(days, spoil, **settings):
    """`spoil` gets the samples, and each one's day."""
    log = pack_log(days, bms=NOISY, **settings)
    spoil(log.samples, log.samples.time_s / DAY_S)
    recount(log.samples)
    run = follow(log)
    assert not [code for code, _ in run.warnings if code.startswith(ABOUT_A_CELL)]
    assert run.weak == []
    return run


def last_day(run):
    error = (run.out[:, 0] - run.log.soc)[-1440:]
    assert (np.abs(error) < 3 * run.out[-1440:, 1]).mean() > 0.97
    return np.sqrt(np.mean(error**2))


def test_a_shunt_that_is_zeroed_begins_a_stretch_with_a_date():
    log = pack_log(10, bms=NOISY)
    log.samples.current_a[log.samples.time_s < 6 * DAY_S] += 1
    estimator = PackEstimator(LFP, 4)
    out = estimator.run(recount(log.samples), unix_s=1_780_315_200 + log.samples.time_s)
    said = {alert.code: alert.detail for alert in estimator.standing()}
    assert said.keys() == {"current_zero_changed"}
    assert any(f"on {day} June 2026" in said["current_zero_changed"] for day in (6, 7, 8))
    assert estimator.capacity.learnt.sensor.offset_a == pytest.approx(0, abs=0.1)
    np.testing.assert_allclose(out[-1, 2], log.capacity_ah[-1], rtol=0.04)


@pytest.mark.parametrize("until", [9, 5.5])
def test_a_sign_that_flips_is_followed_and_so_is_its_mending(until):
    def spoil(samples, day):
        samples.current_a[(day > 4) & (day < until)] *= -1

    run = spoilt(8, spoil)
    assert ("current_sign_flipped", 0) in run.warnings
    assert run.estimator.capacity.learnt.sensor.gain == (-1 if until > 8 else 1)
    assert last_day(run) < 0.025
    assert run.covered


def test_a_string_that_drops_off_halves_the_pack_and_blames_no_cell():
    def spoil(samples, day):
        samples.current_a[day < 5] *= 1.6

    run = spoilt(9, spoil)
    assert ("current_gain_changed", 0) in run.warnings
    assert np.abs(run.capacity_error).max() < 0.06
    assert last_day(run) < 0.03


def test_readings_that_stick_are_no_samples():
    def spoil(samples, day):
        (rows,) = np.nonzero((day > 3.4) & (day < 3.8))
        for readings in samples.current_a, samples.voltage_v:
            readings[rows] = readings[rows[0]]

    run = spoilt(6, spoil)
    assert ("stuck_readings", 0) in run.warnings
    assert run.outside < 0.03
    assert run.covered


@pytest.mark.parametrize("wild_a", [-900.0, 9000.0])
def test_a_current_that_no_voltage_follows_is_not_counted(wild_a):
    def spoil(samples, day):
        samples.current_a[100::400] = samples.current_a[101::800] = wild_a

    run = spoilt(6, spoil)
    assert last_day(run) < 0.04
    np.testing.assert_allclose(run.out[-1, 2], run.log.capacity_ah[-1], rtol=0.06)


def test_voltages_that_are_polled_slowly_blame_no_cell():
    def spoil(samples, day):
        samples.voltage_v[:] = samples.voltage_v[np.arange(len(day)) // 7 * 7]

    run = spoilt(6, spoil)
    assert run.covered and last_day(run) < 0.03


def test_a_loose_sense_wire_is_named_by_its_cells():
    def spoil(samples, day):
        loose = (day > 3) & (day % 1 < 0.05)
        error_v = loose * np.random.default_rng(0).uniform(0, 0.4, len(day))
        samples.voltage_v[:, 1:3] += np.outer(error_v, [1, -1])

    run = spoilt(6, spoil)
    assert ("loose_sense_wire", 2) in run.warnings
    assert run.rmse < 0.025


@pytest.mark.parametrize("from_day", [0, 3.1])
def test_a_channel_that_reads_low_is_no_empty_cell(from_day):
    def spoil(samples, day):
        samples.voltage_v[day >= from_day, 0] -= 0.125

    run = spoilt(8, spoil)
    assert ("voltage_channel", 1) in run.warnings
    assert last_day(run) < 0.03


def test_a_gain_that_differs_in_a_charge_is_learnt():
    def spoil(samples, day):
        samples.current_a[samples.current_a > 0] *= 1.05

    run = spoilt(12, spoil)
    assert run.estimator.capacity.learnt.sensor.charge_gain == pytest.approx(1 / 1.05, abs=0.02)


def test_one_small_reading_does_not_end_the_dead_band():
    log, learner = pack_log(3, bms={"dead_band_a": 2.5}), Learner(LFP, 4)
    log.samples.current_a[np.flatnonzero(log.samples.current_a == 0)[5]] = 0.01
    learner.add(log.samples)
    assert learner.history.dead_band == pytest.approx(0.025, rel=0.1)


def test_the_bounds_widen_when_the_fit_keeps_failing(monkeypatch):
    log, estimator = pack_log(5), PackEstimator(LFP, 4)
    before = estimator.run(log.samples[:5000])[-1]

    def fail(*_):
        raise np.linalg.LinAlgError

    monkeypatch.setattr("cellgraph.estimation.learning.learner.fit", fail)
    after = estimator.run(log.samples[5000:])[-1]
    assert "model_mismatch" in {alert.code for alert in estimator.standing()}
    assert (after[3] > 3 * before[3]).all() and (after[1] > 0.1).all()


def test_faults_on_a_measured_curve(shared):
    cases = (
        "voltages_polled_every_7_minutes",
        "heater_beside_the_shunt",
        "nameplate_is_far_too_large",
    )
    words = sys.executable, "-B", shared / "tools/sensor_faults.py", *cases
    done = subprocess.run(words, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
