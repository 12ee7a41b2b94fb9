import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.rules import BOTH, CHARGE, DISCHARGE
from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell

CELL = load_cell("advisor")
HIGH_V, LOW_V = CELL.limits.max_voltage_v, CELL.limits.min_voltage_v
IN_A, OUT_A = CELL.limits.max_charge_a, CELL.limits.max_discharge_a


class Bench:
    """Three cells, of which the second is the one that misbehaves."""

    def __init__(self, proven=True, unused=(), **changes):
        self.options = GuardOptions(rules=changes, unused_thermometers=unused)
        self.guard, self.samples, self.stopped = Guard(CELL, 3, self.options), 0, None
        if proven:
            self.hold(1)

    def hold(self, samples, volts=3.6, amps=0.0, degrees=25.0, dt_s=1.0, stuck=False):
        seen = []
        for _ in range(samples):
            self.samples += 1
            wobble = 1e-6 * (self.samples % 2)
            voltage_v = np.array([3.6 + wobble, volts + wobble * (not stuck), 3.6 + wobble])
            temperature_c = np.array(degrees if isinstance(degrees, list) else [25, degrees, 25.0])
            sample, alerts = self.guard.check(dt_s, amps, voltage_v, temperature_c.astype(float))
            self.stopped = sample.stopped
            seen += [(alert.code, alert.cell, alert.active) for alert in alerts]
        return seen

    def restart(self, saved=None):
        saved = saved or self.guard.checkpoint()
        self.guard = Guard(CELL.with_capacity(6.8), 3, self.options)
        self.guard.resume(saved)

    def clear(self):
        return [(alert.code, alert.cell, alert.active) for alert in self.guard.clear_faults()]


@pytest.mark.parametrize(
    ("code", "cell", "stops", "beyond", "between", "delay_s"),
    [
        ("over_voltage", 2, CHARGE, {"volts": HIGH_V + 0.01}, {"volts": HIGH_V - 0.05}, 2),
        ("under_voltage", 2, DISCHARGE, {"volts": LOW_V - 0.01}, {"volts": LOW_V + 0.1}, 2),
        ("charge_over_current", 0, CHARGE, {"amps": IN_A + 1}, {"amps": IN_A - 1}, 2),
        ("discharge_over_current", 0, DISCHARGE, {"amps": -OUT_A - 1}, {"amps": 1 - OUT_A}, 2),
        ("over_temperature", 2, BOTH, {"degrees": 61}, {"degrees": 57}, 3),
        ("under_temperature", 2, BOTH, {"degrees": -21}, {"degrees": -19}, 3),
        ("charge_over_temperature", 2, CHARGE, {"degrees": 46}, {"degrees": 44}, 3),
        ("charge_under_temperature", 2, CHARGE, {"degrees": -0.5}, {"degrees": 1}, 3),
        ("invalid_voltage", 2, BOTH, {"volts": np.nan}, {"volts": 65.535}, 2),
        ("invalid_voltage", 2, BOTH, {"volts": 0.0}, {"volts": np.inf}, 2),
        ("invalid_current", 0, BOTH, {"amps": np.nan}, {"amps": 1e9}, 2),
        ("invalid_current", 0, BOTH, {"amps": 655.35}, {"amps": -327.68}, 2),
        ("invalid_temperature", 2, BOTH, {"degrees": np.nan}, {"degrees": -273}, 10),
    ],
)
def test_a_rule_waits_trips_holds_and_releases(code, cell, stops, beyond, between, delay_s):
    bench = Bench()
    assert bench.hold(delay_s, **beyond) == [] and bench.stopped == 0
    assert (code, cell, True) in bench.hold(1, **beyond)
    assert bench.stopped == stops
    assert bench.hold(60, **between) == [] and bench.stopped == stops
    assert (code, cell, False) in bench.hold(31)
    assert bench.stopped == 0


@pytest.mark.parametrize(
    ("beyond", "inside", "trips"),
    [(2, 1, True), (1, 1, True), (19, 1, True), (1, 2, False), (10, 30, False)],
)
def test_an_overload_that_comes_and_goes_adds_up_if_it_is_frequent(beyond, inside, trips):
    bench, seen = Bench(), []
    for _ in range(60):
        seen += bench.hold(beyond, amps=-OUT_A - 1, dt_s=0.1) + bench.hold(inside, dt_s=0.1)
    assert seen == [("discharge_over_current", 0, True)] * trips


@pytest.mark.parametrize(
    ("code", "far"),
    [
        ("over_voltage", {"volts": HIGH_V + 0.21}),
        ("under_voltage", {"volts": LOW_V - 0.51}),
        ("charge_over_current", {"amps": 2.1 * IN_A}),
        ("discharge_over_current", {"amps": -2.1 * OUT_A}),
        ("over_temperature", {"degrees": 76}),
    ],
)
def test_the_second_level_trips_on_one_sample(code, far):
    assert [one[0] for one in Bench().hold(1, dt_s=0.01, **far)] == [code]


def test_a_slow_sensor_may_miss_two_readings_but_not_three():
    bench = Bench()
    assert bench.hold(2, volts=np.nan, dt_s=30) == []
    assert bench.hold(1, volts=np.nan, dt_s=30) == [("invalid_voltage", 2, True)]


def test_a_voltage_hovering_at_the_limit_trips_once():
    bench, random = Bench(), np.random.default_rng(0)
    seen = [one for v in random.normal(HIGH_V, 0.005, 500) for one in bench.hold(1, volts=v)]
    assert seen == [("over_voltage", 2, True)]


def test_missing_readings_neither_hide_a_trip_nor_release_it():
    bench = Bench()
    seen = [one for v in [HIGH_V + 0.1, np.nan] * 3 for one in bench.hold(1, volts=v)]
    assert seen == [("over_voltage", 2, True)]
    assert bench.hold(20, volts=np.nan) == [("invalid_voltage", 2, True)]


def test_a_pack_that_is_cold_at_the_start_gets_no_grace():
    bench = Bench(proven=False)
    assert bench.hold(1, degrees=-5) == [] and bench.stopped == CHARGE


def test_a_reading_is_stale_only_if_it_should_have_moved():
    bench = Bench()
    assert bench.hold(100, stuck=True, amps=0.5) == []
    assert bench.hold(11, stuck=True, amps=-40) == [("stale_voltage", 2, True)]
    assert bench.stopped == BOTH
    assert bench.hold(3, volts=3.5) == [("stale_voltage", 2, False)]


def test_thermometers_of_the_pack_count_and_absent_ones_do_not():
    bench = Bench(proven=False, unused=[1])
    assert bench.hold(20, degrees=[]) + bench.hold(20, degrees=[np.nan, 25]) == []
    assert bench.stopped == 0
    assert bench.hold(4, degrees=[99, -1]) == [("charge_under_temperature", 0, True)]
    assert bench.hold(11, degrees=[25, np.nan]) == [("invalid_temperature", 0, True)]


def test_thermometers_may_be_heard_one_after_the_other():
    bench = Bench(proven=False)
    assert bench.hold(5, degrees=[-5, 25]) == [("charge_under_temperature", 0, True)]
    assert bench.hold(20) == [("charge_under_temperature", 0, False)] and bench.stopped == 0
    bench.hold(5, degrees=65)
    bench.restart()
    for heard in [], [25], [25, 65, 25]:
        assert bench.hold(4, degrees=heard) == [] and bench.stopped == BOTH


@pytest.mark.parametrize(("degrees", "channel"), [([25, np.nan], 0), (np.nan, 2)])
def test_a_thermometer_that_is_open_from_the_start_is_a_fault(degrees, channel):
    bench = Bench(proven=False)
    assert bench.hold(1, degrees=degrees) == [] and bench.stopped == BOTH
    assert bench.hold(10, degrees=degrees) == [("invalid_temperature", channel, True)]


@pytest.mark.parametrize(
    ("code", "broken", "mended"),
    [
        ("invalid_temperature", {"degrees": [25, np.nan]}, {"degrees": [25, 25]}),
        ("invalid_temperature", {"degrees": [25]}, {"degrees": [25, 25]}),
        ("stale_voltage", {"stuck": True, "degrees": [25, 25]}, {"degrees": [25, 25]}),
    ],
)
def test_after_a_restart_a_broken_sensor_is_still_broken(code, broken, mended):
    bench = Bench(proven=False)
    bench.hold(2, **mended)
    assert [one[0] for one in bench.hold(2, **broken) + bench.hold(20, amps=-40, **broken)] == [
        code
    ]
    for _ in range(2):
        bench.restart()
        assert bench.hold(60, **broken) == [] and bench.stopped == BOTH
    assert [one[::2] for one in bench.hold(5, **mended)] == [(code, False)]


def test_a_checkpoint_of_version_1_keeps_a_reading_stale_until_it_moves():
    bench = Bench()
    bench.restart({"faults": [["stale_voltage", 2]]})
    assert bench.hold(60, stuck=True) == [] and bench.stopped == BOTH
    assert bench.hold(5) == [("stale_voltage", 2, False)]


def test_the_operator_clears_a_latch_only_once_its_cause_is_gone():
    bench = Bench(over_voltage={"latch": True})
    bench.hold(5, volts=HIGH_V + 0.1)
    assert bench.clear() == []
    bench.restart()
    assert bench.hold(60) == [] and bench.stopped == CHARGE
    assert bench.clear() == [("over_voltage", 2, False)]
    assert bench.hold(1, volts=HIGH_V + 0.1) == [] and bench.stopped == CHARGE
    assert bench.hold(1) == [] and bench.stopped == 0


def test_the_operator_accepts_that_a_thermometer_was_taken_away():
    bench = Bench(proven=False)
    bench.hold(1, degrees=[25, 25])
    assert bench.hold(11, degrees=[25]) == [("invalid_temperature", 0, True)]
    assert bench.clear() == [("invalid_temperature", 0, False)]
    assert bench.hold(20, degrees=[25]) == [] and bench.stopped == 0


def test_a_changed_rule_moves_its_release_and_may_latch():
    bench = Bench(over_voltage={"trip": 3.8, "delay_s": 0}, under_voltage={"latch": True})
    assert bench.hold(1, volts=3.81) == [("over_voltage", 2, True)]
    assert bench.hold(5, volts=3.71) == []
    assert bench.hold(3, volts=2.5) == [("over_voltage", 2, False), ("under_voltage", 2, True)]
    assert bench.hold(100) == [] and bench.stopped == DISCHARGE


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"overvoltage": {}}, "did you mean 'over_voltage'"),
        ({"under_voltage": {"trip": 3, "release": 2.9}}, "must be above trip"),
        ({"over_voltage": {"instant": 3.9}}, "instant is 3.9, but it must be above trip"),
        ({"discharge_over_current": {"trip": -10}}, "above 0"),
    ],
)
def test_a_senseless_change_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        Bench(**changes)


@given(st.lists(st.tuples(st.floats(), st.floats(), st.floats(), st.floats(0, 1e6)), max_size=20))
def test_whatever_came_before_a_healthy_pack_is_released(samples):
    bench, active = Bench(), set()
    seen = [one for sample in samples for one in bench.hold(1, *sample)] + bench.hold(200)
    for code, cell, begins in seen:
        assert ((code, cell) in active) != begins
        active ^= {(code, cell)}
    assert not active and bench.stopped == 0
