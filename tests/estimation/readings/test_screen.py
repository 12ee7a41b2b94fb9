import numpy as np
import pytest
from circuits import samples_of
from everyday import LFP

from cellgraph.estimation.pack_model import CurrentSensor
from cellgraph.estimation.readings.screen import Screen


def steady(current_a, voltage_v=3.3, count=20):
    return samples_of(10.0 * np.arange(count), np.full(count, current_a), np.full(count, voltage_v))


def screened(samples, zeros=None):
    screen = Screen(LFP, 1, mends=True)
    screen.use(zeros or CurrentSensor())
    return screen(samples)


def test_clean_samples_pass_unchanged():
    samples = steady(-30.0)
    for name in samples.__slots__:
        np.testing.assert_array_equal(getattr(screened(samples), name), getattr(samples, name))


@pytest.mark.parametrize("off_s", [0.0, 1800.0])
def test_a_counter_that_restarts_at_zero_adds_no_charge(off_s):
    samples = steady(-3.6)
    samples.charge_ah[:10] -= 20
    samples.charge_ah[10:] -= samples.charge_ah[10]
    samples.time_s[10:] += off_s
    assert np.abs(np.diff(screened(samples).charge_ah)).max() < 0.1


def test_charge_that_a_counter_saw_between_lost_messages_is_kept():
    samples = steady(-3.6)
    samples.time_s[10:] += 1800
    samples.charge_ah[10:] -= 20
    np.testing.assert_array_equal(screened(samples).charge_ah, samples.charge_ah)


@pytest.mark.parametrize("marker_a", [65535.0, -32768.0, 6553.5, 655.35, np.nan])
def test_a_marker_is_no_current_and_the_count_goes_on(marker_a):
    current_a = np.full(20, -36.0)
    current_a[7] = marker_a
    found = screened(samples_of(10.0 * np.arange(20), current_a, np.full(20, 3.3)))
    assert np.isnan(found.current_a[7])
    np.testing.assert_allclose(np.diff(found.charge_ah), -0.1)


def test_zeros_are_filled_as_the_pack_has_taught():
    current_a = np.r_[np.full(5, -36.0), np.zeros(15)]
    samples = samples_of(10.0 * np.arange(20), current_a, np.full(20, 3.3))
    found = screened(samples, CurrentSensor(dropout_share=1.0, band_a=-0.5))
    np.testing.assert_allclose(found.current_a, [-36.0] * 9 + [-0.5] * 11)
    np.testing.assert_allclose(np.diff(found.charge_ah) * 360, found.current_a[1:])


def test_a_sag_is_no_reading_until_it_ends_but_a_load_step_is_one():
    sagging, loaded = steady(5.0, 3.45), steady(5.0, 3.45)
    sagging.voltage_v[5:12] = loaded.voltage_v[5:] = 3.3
    loaded.current_a[5:] = -40.0
    assert np.flatnonzero(np.isnan(screened(sagging).voltage_v)).tolist() == list(range(5, 12))
    assert np.isfinite(screened(loaded).voltage_v).all()
