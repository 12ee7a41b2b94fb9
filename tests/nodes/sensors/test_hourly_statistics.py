"""Home Assistant's hourly statistics as samples. tests/peers has the real recorder."""

import numpy as np
import pytest

from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.nodes.sensors.gateways.home_assistant_history import from_hours
from cellgraph.storage.logs import Chunk

NAN = np.nan


def hours(current_a, voltage_v, starts_h=(0, 1, 2, 3)):
    voltage_v = np.array(voltage_v, float)
    return Chunk(3600.0 * np.array(starts_h), np.array(current_a, float), *[voltage_v] * 3)


def test_the_charge_is_kept_and_only_a_steady_hours_voltages():
    mean = hours([10, 20, -5, 4000], [[3.3, 3.3], [3.4, 3.35], [3.3, 3.1], [3.3, 3.3]])
    low = hours([0, 0, -9, 0], [[3.29, 3.29], [3.35, 3.34], [3.3, NAN], [3.3, 3.3]])
    high = hours([20, 30, 0, NAN], [[3.31, 3.31], [3.55, 3.36], [3.3, 3.3], [3.3, 3.3]])
    samples = from_hours(mean, low, high).samples(ChargeCounter().count)
    assert np.diff(samples.charge_ah[1::2]) == pytest.approx([20, -5, 0])
    assert np.diff(samples.uncounted_s[1::2]).tolist() == [0, 0, 3600]  # a marker spoilt its mean
    assert np.isfinite(samples.voltage_v[::2]).tolist() == [[1, 1], [0, 0], [1, 0], [1, 1]]
    assert np.isnan(samples.voltage_v[1::2]).all()


def test_a_missing_hour_is_not_counted():
    mean = hours([10] * 4, [[3.3]] * 4, starts_h=(0, 1, 3, 4))
    samples = from_hours(mean, mean, mean).samples(ChargeCounter().count)
    assert samples.uncounted_s[-1] - samples.uncounted_s[1] >= 3600
