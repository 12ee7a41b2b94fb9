"""A shunt against BMSs that are each read at their own moments."""

import numpy as np
import pytest

from cellgraph.estimation.bank.calibration import Correction, ShuntCalibration

SIZES_AH, GAINS, OFFSETS_A = np.array([280.0, 280, 314]), [1.06, 0.94, 1.0], [0.3, 0.1, 0.2]
SHARE, NONE_IDLE, STEP_S = np.full(3, 1 / 3), np.zeros(3, bool), 20.0


def read_a(true_a, gains=GAINS):
    amps = np.multiply(true_a, gains) + OFFSETS_A
    return np.where(abs(amps) < 1.0, 0.0, amps.round(1))


def run(calibration, hours, gains=GAINS, shunt_gain=1.0):
    random, steps = np.random.default_rng(hours), int(hours * 3600 / STEP_S)
    turn = np.arange(steps)[:, None] * STEP_S / 3600
    total_a = 60 * np.sin(turn) - 50 * np.repeat(random.random(steps) < 0.2, 20)[:steps, None]
    shares = SHARE * (1 + 0.25 * np.sin(turn * [0.7, 1.3, 1.9] + [0, 2, 4]))
    true_a = total_a * shares
    late = np.maximum(np.arange(steps)[:, None] - (random.random((steps, 3)) < 0.2), 0)
    seen_a = read_a(np.take_along_axis(true_a, late, 0), gains)
    for shunt_a, packs_a in zip(true_a.sum(axis=1), seen_a, strict=True):
        calibration.add(STEP_S, shunt_gain * shunt_a, packs_a, SHARE, NONE_IDLE)
    return calibration


@pytest.fixture(scope="module")
def saved():
    return run(ShuntCalibration(SIZES_AH), 24).checkpoint()


def resumed(saved, places=None):
    calibration = ShuntCalibration(SIZES_AH)
    calibration.resume(saved, places or {0: 0, 1: 1, 2: 2})
    return calibration


def test_it_finds_each_gain_the_sum_of_the_offsets_and_what_a_dead_band_hides(saved):
    calibration = resumed(saved)
    assert calibration.gain == pytest.approx(GAINS, abs=0.005)
    assert (abs(calibration.gain - GAINS) < 3 * calibration.gain_std).all()
    assert calibration.offset_a.sum() == pytest.approx(sum(OFFSETS_A), abs=0.1)
    calibration.add(1.0, -2.4, read_a([-0.8] * 3), SHARE, NONE_IDLE)
    assert Correction(hidden_a=calibration.hidden_a[0]).applied(0.0) == pytest.approx(-0.8)
    calibration.add(1.0, -90.0, np.zeros(3), SHARE, NONE_IDLE)  # the BMSs are late
    assert abs(calibration.hidden_a).max() < 2


@pytest.mark.parametrize("shunt_gain", [-1.0, 0.6])
def test_a_shunt_that_is_reversed_or_misses_a_pack_corrects_nothing(shunt_gain):
    calibration = run(ShuntCalibration(SIZES_AH), 6, shunt_gain=shunt_gain)
    assert calibration.disagrees and calibration.gain.tolist() == [1, 1, 1]


def test_a_bms_that_its_owner_adjusts_is_learnt_again(saved):
    calibration = run(resumed(saved), 20, gains=[1.0, 0.94, 1.0])
    assert calibration.gain == pytest.approx([1.0, 0.94, 1.0], abs=0.01)


def test_gains_follow_their_packs_when_one_is_swapped(saved):
    assert resumed(saved, {0: 1, 1: 0}).gain == pytest.approx([0.94, 1.06, 1.0], abs=0.005)
