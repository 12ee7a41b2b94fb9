import numpy as np
import pytest

from cellgraph.common.current_sign import SignCheck


def verdict(current_a, voltage_v, piece=100_000):
    check, time_s = SignCheck(), np.arange(len(current_a), dtype=float)
    for start in range(0, len(time_s), piece):
        rows = slice(start, start + piece)
        check.add(time_s[rows], current_a[rows], voltage_v[rows, None])
    return check.problem


def respond(current_a, seed=0):
    noise_v = np.random.default_rng(seed).normal(0, 0.001, len(current_a))
    return 3.7 + 0.03 * current_a + np.cumsum(current_a) / 7200 + noise_v


LOADS = {
    "drive": np.random.default_rng(1).normal(-1, 3, 300),
    "one step": np.repeat([0.0, -2.0], 50),
    "steady": np.full(1500, -2.0),
}


@pytest.mark.parametrize("piece", [1, 100_000])
@pytest.mark.parametrize("load", LOADS)
def test_a_reversed_current_is_told_from_a_right_one(load, piece):
    current_a = LOADS[load]
    assert verdict(current_a, respond(current_a), piece) == ""
    assert "reversed" in verdict(-current_a, respond(current_a), piece)


def test_a_current_without_a_sign():
    current_a = np.repeat([0.0, -2, 0, 2, 0], 50)
    assert "lacks a sign" in verdict(np.abs(current_a), respond(current_a))


def test_noise_and_late_voltages_raise_no_alarm():
    for seed in range(40):
        random = np.random.default_rng(seed)
        assert verdict(random.normal(0, 0.02, 2000), random.normal(3.7, 0.01, 2000)) == ""
        current_a = random.normal(0, 3, 2000)
        assert verdict(current_a, np.roll(respond(current_a, seed), 1)) == ""


@pytest.mark.parametrize("left_v", [0.0, 0.4])
def test_a_cut_off_is_no_response(left_v):
    assert verdict(np.repeat([-20.0, 0], 50), np.repeat([3.0, left_v], 50)) == ""


@pytest.mark.parametrize("marker", [65535, 655.35])
def test_a_marker_does_not_hide_later_steps(marker):
    current_a = LOADS["one step"]
    assert "reversed" in verdict(np.r_[marker, -current_a], np.r_[3.7, respond(current_a)])
