import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.estimation.coulomb_counter import ChargeCounter


@pytest.mark.parametrize(
    ("time_s", "current_a", "charge_as", "uncounted_s"),
    [
        ([0, 1, 3], [9, 2, -4], -6, 0),
        ([0, 1, 2, 3], [1, np.nan, 1, np.inf], 1, 2),
        ([0, 1, np.nan, 3], [1, 1, 50, 1], 3, 0),
        ([0, 1, 86401, 86402], [1, 1, 1, 1], 2, 86400),  # switched off
        ([0, 1, 301], [1, 1, -5], 1, 300),
        ([0, 1, 301], [1, 2, 2], 602, 0),  # a cycler logs a steady current rarely
        ([0, 50, 150, 250], [0, 1, 2, 3], 550, 0),  # a slow log
        ([100, 102, 50, 52], [1, 1, 1, 1], 4, 2),  # the clock is set back
    ],
)
def test_totals(time_s, current_a, charge_as, uncounted_s):
    charge, uncounted = ChargeCounter().count(np.array(time_s, float), np.array(current_a, float))
    assert (3600 * charge[-1], uncounted[-1]) == pytest.approx((charge_as, uncounted_s))


@given(st.lists(st.tuples(st.floats(), st.floats()), min_size=1), st.integers(0, 9))
def test_finite_and_the_same_for_any_chunking(rows, cut):
    time_s, current_a = np.array(rows).T
    whole, counter = ChargeCounter().count(time_s, current_a), ChargeCounter()
    first = counter.count(time_s[:cut], current_a[:cut])
    second = pickle.loads(pickle.dumps(counter)).count(time_s[cut:], current_a[cut:])
    np.testing.assert_array_equal(np.hstack([first, second]), whole)
    assert np.isfinite(whole).all()
    assert (np.diff(whole[1]) >= 0).all()
