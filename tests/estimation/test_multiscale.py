"""The paper's two scales together, and what the SOC estimator owes the graph."""

from dataclasses import replace

import numpy as np
import pytest
from circuits import cell_for, drive, load, samples_of, simulate

from cellgraph.common.errors import InputError
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.soc.estimator import BLOCK, SocEstimator

CELL = cell_for("advisor")
PAPER = Options(capacity_estimator="paper", initial_soc=0.7)
TRUE_AH = np.array([6.3, 7.0, 7.7])


@pytest.fixture(scope="module")
def cycled():
    time_s = np.arange(24000.0)
    plant = Plant(CELL.build(), [0.9] * 3)
    plant.capacity_ah[:], plant.resistance_scale[:] = TRUE_AH, [1.05, 0.95, 1.0]
    current_a = load(len(time_s), 7.0, mean_rate=0) + np.where(time_s // 4000 % 2, 3.5, -3.5)
    return simulate(plant, time_s, current_a), plant


def test_capacities_are_told_apart_under_one_model_after_two_epochs_of_warm_up(cycled):
    samples, plant = cycled
    found = PackEstimator(CELL, 3, PAPER).run(samples)
    first_change = np.flatnonzero(found[:, 2, 0] != 7.0)[0]
    assert first_change == 3 * 1200 + BLOCK
    np.testing.assert_allclose(found[-1, 2], TRUE_AH, rtol=0.02)
    assert (np.abs(found[-1, 2] - TRUE_AH) < 3 * found[-1, 3]).all()
    np.testing.assert_allclose(found[-1, 0], plant.x[0], atol=0.01)


def test_an_epoch_that_moved_little_charge_teaches_nothing():
    samples, _ = drive(CELL, 6000, mean_rate=0, hold=1)
    samples.voltage_v[:] -= np.linspace(0, 0.05, 6000)[:, None]
    found = PackEstimator(CELL, 1, PAPER).run(samples)
    np.testing.assert_array_equal(found[-1, 2:4], found[2 * BLOCK, 2:4])


def test_a_pack_is_the_same_for_any_chunking(cycled):
    samples, pack = cycled[0][:5000], PackEstimator(CELL, 3, PAPER)
    parts = [pack.run(samples[at : at + 37]) for at in range(0, 5000, 37)]
    np.testing.assert_array_equal(np.concatenate(parts), PackEstimator(CELL, 3, PAPER).run(samples))


def test_missed_samples_are_bridged_by_the_running_charge_and_bleed_is_counted():
    samples, plant = drive(CELL, 601)
    samples.bleed_a[:] = 0.42
    counting = SocEstimator(CELL, 1, Options(estimator="coulomb", initial_soc=0.8))
    assert counting.run(samples[::50])[-1, 0] == pytest.approx(plant.x[0] - 0.01)


def test_feedback_without_a_value_changes_nothing():
    pack = PackEstimator(CELL, 3, PAPER)
    feedback = np.full((len(pack.capacity.fields), 3), np.nan)
    feedback[pack.capacity.fields.index("capacity_ah")] = 6.0, np.nan, 0.0
    pack.soc.apply(feedback)
    assert pack.soc.run(samples_of([0], [0], [3.6] * 3))[0, 2].tolist() == [6.0, 7.0, 7.0]


def test_a_new_launch_goes_on_without_a_jump_and_with_wider_bounds():
    samples, _ = drive(CELL, 600)
    before = SocEstimator(CELL, 1, PAPER)
    last = before.run(samples)[-1, :, 0]
    stds = []
    for off_s in (0.0, 60.0, 1e7):
        after = SocEstimator(CELL, 1, PAPER)
        after.restore(before.state(), off_s)
        first = after.run(replace(samples_of([5], [0], [np.nan]), charge_ah=np.array([3.0])))
        assert first[0, 0, 0] == last[0]
        stds.append(first[0, 1, 0])
    assert last[1] == pytest.approx(stds[0])
    assert stds[0] < stds[1] < 0.05 < 0.3 <= stds[2]


def test_foreign_state_and_misshapen_samples_are_refused():
    estimator = SocEstimator(CELL, 2, PAPER)
    for other in (SocEstimator(CELL, 3, PAPER), SocEstimator(CELL, 2, Options(estimator="ekf"))):
        with pytest.raises(InputError, match="saved state"):
            estimator.restore(other.state())
    with pytest.raises(InputError, match="2 cell"):
        estimator.run(samples_of([0], [0], [3.6]))
