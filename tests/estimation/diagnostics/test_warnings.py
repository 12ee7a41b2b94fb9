import numpy as np
import pytest

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.diagnostics.change_detection import LOOK_EVERY, ChangeMonitor
from cellgraph.estimation.diagnostics.options import Monitoring
from cellgraph.estimation.diagnostics.pack_outliers import Drift
from cellgraph.estimation.options import DriftLimits, Options
from cellgraph.estimation.pack import PackEstimator
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario

CELL = load_cell("advisor")
EVIDENCE = ("soc", "temperature_c", "resistance_ohm", "charge_ah", "readings")
STEP = 0.02
WEAK = {("capacity_drift", 1), ("resistance_drift", 1)}  # the cell that `watch` begins with


class Bench:
    """Feeds the monitor made-up estimates, as factors on the cell file's values."""

    def __init__(self, cells=4):
        fields = "capacity_ah", "capacity_std_ah"
        self.monitor = ChangeMonitor(CELL.build(), cells, EVIDENCE, fields, Monitoring())
        self.ones, self.looks = np.ones(cells), 0

    def move(self, capacities, resistance=1.0, capacity=1.0, std=0.005, degrees=25.0):
        seen, nominal_ah = [], CELL.capacity_ah
        ohm = CELL.resistance_ohm(0.5, degrees, 10.0) * np.array(resistance)
        learnt = np.array([self.ones * capacity, self.ones * std]) * nominal_ah
        for _ in range(round(capacities / STEP)):
            self.looks += 1
            rows = 0.5, degrees, ohm, self.looks % 2 * STEP * nominal_ah, self.looks
            evidence = np.array([self.ones * row for row in rows])
            for _ in range(LOOK_EVERY):
                seen += self.monitor.update(evidence, learnt)
        return [(alert.code, alert.cell, alert.active) for alert in seen]


def test_a_change_must_last_and_is_withdrawn_when_it_is_undone():
    bench, weak, worse = Bench(), [1, 1.6, 1, 1], [1, 1.6, 1.3, 1]
    assert bench.move(1, weak) + bench.move(STEP, worse) + bench.move(1, weak) == []
    assert bench.move(0.1, worse) == [("resistance_change", 3, True)]
    assert bench.monitor.standing()[0].detail == "its resistance has changed by +30%"
    assert bench.move(5, worse) == []
    assert bench.move(0.1, weak) == [("resistance_change", 3, False)]


def test_what_no_neighbour_can_confirm_must_be_larger():
    bench = Bench(1)
    assert bench.move(1) + bench.move(0.2, 1.3) == []
    assert bench.move(0.2, 1.8) == [("resistance_change", 1, True)]


def test_no_cell_is_blamed_for_what_all_do_at_once():
    bench = Bench(4)
    assert bench.move(1) + bench.move(1, 2.0, 0.5) == []


def test_a_change_for_the_better_counts_only_in_one_cell_among_others():
    bench = Bench()
    assert bench.move(1) + bench.move(0.2, 0.75, 1.3) == []
    assert bench.move(0.2, [0.45, 0.75, 0.75, 0.75], 1.3) == [("resistance_change", 1, True)]


def test_cold_readings_and_an_estimate_that_converges_are_no_change():
    bench, small = Bench(), [0.85, 1, 1, 1]
    assert bench.move(1, std=0.1) + bench.move(1, [2, 1, 1, 1], std=0.1, degrees=0.0) == []
    assert bench.move(1, capacity=small) == []
    assert bench.move(1, capacity=[0.75, 1, 1, 1]) == [("capacity_change", 1, True)]


def test_cells_that_are_not_heard_from_leave_the_others_watched():
    bench = Bench(5)
    bench.move(1)
    assert bench.move(1, [np.nan, 1, 1, 1, 1.3]) == [("resistance_change", 5, True)]


def watch(fault, model=None):
    scenario = Scenario(sample_period_s=10, capacity_spread=0.1, weak_cell=1, faults=fault)
    samples = SimulatedPack(CELL, 5, scenario).run(12 * 3600).samples
    estimator = PackEstimator(CELL, 5, Options(model=model))
    found = []
    for part in (samples[:1800], samples[1800:]):
        estimator.run(part)
        found.append({(a.code, a.cell) for a in estimator.alerts() if a.active} - WEAK)
    return found, estimator


@pytest.mark.parametrize(
    ("fault", "model", "code"),
    [
        ({"kind": "resistance", "factor": 1.5, "ramp_s": 3600}, None, "resistance_change"),
        ({"kind": "capacity", "factor": 0.8}, None, "capacity_change"),
        ({"kind": "cb", "factor": 0.7}, None, "capacity_change"),
        ({"kind": "cc", "factor": 0.5}, "advisor-capacitors", "cc_change"),
    ],
)
def test_an_injected_fault_is_put_down_to_its_cell_and_outlasts_a_restart(fault, model, code):
    (before, after), estimator = watch(fault | {"cell": 4, "at_s": 18_000}, model)
    assert before == set()
    assert (code, 4) in after and {cell for _, cell in after} == {4}
    assert after == {(code, 4)} or code != "capacity_change"  # one step, one warning
    again = PackEstimator(CELL, 5, Options(model=model)).capacity
    again.restore(estimator.capacity.state(), off_s=60.0)
    assert (code, 4) in {(alert.code, alert.cell) for alert in again.alerts()}


def test_a_cell_that_was_always_weak_has_not_changed():
    assert watch([])[0] == [set(), set()]


def test_a_resistance_that_turns_out_to_be_a_cable_is_no_change():
    bench, cabled = Bench(), [1.6, 1, 1, 1]
    assert bench.move(1, cabled) == []
    wiring_ohm = (np.array(cabled) - 1) * CELL.resistance_ohm(0.5, 25, 10.0)
    bench.monitor.rebase(wiring_ohm)
    bench.monitor.use_model(CELL.build(), wiring_ohm)
    assert bench.move(1, cabled) == []
    assert bench.move(0.2, [2.2, 1, 1, 1]) == [("resistance_change", 1, True)]


@pytest.mark.parametrize(("gap_s", "hours", "leak"), [(0, 2, 1), (900, 24, 0), (900, 60, 1)])
def test_after_a_gap_a_loss_of_charge_must_stay_to_be_called_a_leak(gap_s, hours, leak):
    drift, ones, seen = Drift(4, DriftLimits()), np.ones(4), []
    for hour in range(100):
        soc = 0.5 - np.array([0, 0.08, 0, 0]) * (10 < hour < 10 + hours)
        now = np.array([soc, 0.01 * ones, 0 * ones, 3600 * hour * ones])
        seen += drift.update(
            now, np.array([100 * ones, ones, 0 * ones]), gap_s * (hour > 10) * ones
        )
    assert [(alert.code, alert.cell) for alert in seen] == [("self_discharge", 2)] * leak
