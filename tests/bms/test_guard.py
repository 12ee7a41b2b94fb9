import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays

from cellgraph.bms.balancing import Balancer
from cellgraph.bms.estimates import ESTIMATES
from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.models.plant import Plant

CELL = load_cell("advisor")


def estimates(soc, soc_std=0.002, capacity_ah=7.0, capacity_std_ah=0.01, resistance_ohm=np.nan):
    rows = soc, soc_std, capacity_ah, capacity_std_ah, resistance_ohm
    return np.array(np.broadcast_arrays(*map(np.atleast_1d, rows)), dtype=float)


def decide(reported, rested_at=None, degrees=25.0, **options):
    guard = Guard(CELL, reported.shape[1], GuardOptions(**options))
    voltage_v = CELL.ocv_v(reported[0] if rested_at is None else rested_at, degrees)
    sample, _ = guard.check(0.0, 0.0, voltage_v, np.array([degrees]))
    block = {"fields": ESTIMATES, "values": reported}
    return guard.command(sample, block) | guard.pack_state(block)


def test_the_usable_charge_lies_between_two_limiting_cells():
    state = decide(estimates([0.3, 0.8, 0.5], capacity_ah=[7, 7, 6]))
    assert state["usable_capacity_ah"] == pytest.approx(2.1 + 1.4)
    assert state["pack_soc"] == pytest.approx(0.6)
    assert state["soh"] == pytest.approx([1, 1, 6 / 7])
    assert [state[f"{kind}_cell"] for kind in ("emptiest", "fullest", "weakest")] == [1, 2, 3]
    taken_ah = np.linspace(0, 2.1, 1001)[:, None]
    pack_v = CELL.ocv_v([0.3, 0.8, 0.5] - taken_ah / [7, 7, 6]).sum(axis=1)
    drop_v = 3 * 0.2 * 7 * CELL.resistance_ohm(0.4, 25.0, 600.0)  # C/5, until a load is seen
    assert state["usable_energy_wh"] == pytest.approx((pack_v.mean() - drop_v) * 2.1, rel=3e-3)
    assert state["pack_soh"] == pytest.approx(0.5)


@pytest.mark.parametrize(
    ("way", "soc", "degrees"),
    [
        ("charge", 0.85, 25.0),
        ("charge", 0.5, 15.0),
        ("discharge", 0.2, 25.0),
        ("discharge", 0.6, 5.0),
    ],
)
def test_a_load_at_the_limit_ends_the_horizon_just_inside_the_voltage_limit(way, soc, degrees):
    state = decide(estimates([soc, soc]), degrees=degrees)
    sign, limit_v = (1, 3.95) if way == "charge" else (-1, 2.7)
    plant = Plant(CELL.build("advisor"), [soc, soc])
    volts = plant.run(np.ones(10), sign * state[f"{way}_limit_a"], degrees)[-1]
    used = (volts[0] - CELL.ocv_v(soc, degrees)) / (limit_v - CELL.ocv_v(soc, degrees))
    assert 0.75 < used < 1
    assert state[f"{way}_power_w"] == pytest.approx(state[f"{way}_limit_a"] * volts.sum(), rel=0.05)


def test_uncertainty_resistance_and_a_longer_horizon_each_lower_the_limit():
    sure = decide(estimates([0.1]))["discharge_limit_a"]
    for state in (
        decide(estimates([0.1], soc_std=0.03)),
        decide(estimates([0.1], resistance_ohm=0.02)),
        decide(estimates([0.1]), horizon_s=120),
    ):
        assert 0 < state["discharge_limit_a"] < 0.8 * sure


def test_nothing_is_taken_from_an_empty_pack_or_given_to_a_full_one():
    assert decide(estimates([0.0, 0.5]))["discharge_limit_a"] < 0.1
    assert decide(estimates([1.0, 0.5]))["charge_limit_a"] < 0.1


@pytest.mark.parametrize("reported", [estimates([0.8], soc_std=0.2), estimates([np.nan])])
def test_with_wide_bounds_or_no_estimate_a_gentle_current_remains(reported):
    assert decide(reported, rested_at=[0.8])["charge_limit_a"] == pytest.approx(0.3 * 7)
    assert decide(reported, rested_at=[1.0])["charge_limit_a"] < 0.1


def test_an_observers_missing_bound_is_assumed_but_not_published():
    state = decide(estimates([0.5, 0.7], soc_std=np.nan))
    assert np.isnan(state["soc_std"]).all()
    assert state["balance"] == [False, True]


@pytest.mark.parametrize(
    ("reported", "expected"),
    [
        (estimates([0.7, 0.75, 0.705]), [False, True, False]),
        (estimates([0.7, 0.75, 0.705], soc_std=0.03), [False] * 3),
        (estimates([0.5, 0.55, 0.5], capacity_std_ah=0.7), [False] * 3),
        (estimates([0.65, 0.5, 0.65], capacity_ah=[10, 7, 10]), [False] * 3),  # full together
        (estimates([0.1, 0.25, 0.4]), [False, False, True]),
        (estimates([0.5, 0.9, np.nan]), [False] * 3),
    ],
)
def test_only_a_sure_excess_of_charge_is_bled(reported, expected):
    assert Balancer(3, 0.005).update(reported, np.ones(3)) == expected


def test_bleeding_does_not_chatter():
    balancer = Balancer(2, 0.005)
    excess = [0.008, 0.02, 0.008, 0.002, 0.008]
    seen = [balancer.update(estimates([0.9, 0.9 + more]), np.ones(2))[1] for more in excess]
    assert seen == [False, True, True, False, False]


def test_heat_or_the_switch_stops_balancing():
    uneven = estimates([0.5, 0.9])
    assert any(decide(uneven)["balance"])
    assert not any(
        decide(uneven, degrees=70.0)["balance"] + decide(uneven, balance=False)["balance"]
    )


@given(arrays(float, (5, 2), elements=st.floats() | st.floats(0, 1)))
def test_absurd_estimates_give_finite_limits_within_the_cells_ratings(reported):
    state = decide(reported, rested_at=[0.5, 0.5])
    assert 0 <= state["charge_limit_a"] <= 70 and 0 <= state["discharge_limit_a"] <= 140
    assert 0 <= state["pack_soc"] <= 1
    del state["time_to_empty_s"], state["time_to_full_s"]  # NaN at rest
    assert not state.pop("pack_soc_std") < 0  # NaN where the estimator gives no bounds
    assert np.isfinite([value for value in state.values() if isinstance(value, float)]).all()
