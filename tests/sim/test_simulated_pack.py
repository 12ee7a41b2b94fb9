import numpy as np
import pytest
from pydantic import ValidationError
from scipy.integrate import solve_ivp

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario, Sensors

CELL = load_cell("advisor")
EXACT = dict.fromkeys(Sensors.model_fields, 0) | {"current_gain": 1}
ONE_C = {"kind": "current", "c_rate": -1}


def pack(cells=3, cell=CELL, **settings):
    return SimulatedPack(cell, cells, Scenario(**{"sensors": EXACT} | settings))


def command(**changes):
    allowed = {"charge_allowed": True, "discharge_allowed": True, "balance": []}
    return allowed | {"charge_limit_a": 99, "discharge_limit_a": 99} | changes


def test_the_spread_is_as_wide_as_asked_and_follows_the_seed():
    first, again, other = (pack(8, capacity_spread=0.1, seed=seed) for seed in (1, 1, 2))
    assert sorted(first.capacity_ah) == pytest.approx(np.linspace(6.3, 7.7, 8))
    assert (first.soc.min(), first.soc.max()) == pytest.approx((0.88, 0.92))
    assert first.capacity_ah.tolist() == again.capacity_ah.tolist() != other.capacity_ah.tolist()


def test_the_weak_cell_is_small_and_sags_most():
    plant = pack(4, weak_cell=2, soc_spread=0, load=ONE_C)
    assert plant.capacity_ah[1] == pytest.approx(5.6)
    assert plant.run(1).samples.voltage_v[-1].argmin() == 1


def test_true_soc_is_counted_charge_over_true_capacity():
    plant = pack(bleed_ohm=10)
    plant.balance[1] = True
    samples, soc, capacity_ah = plant.run(1500)
    net_ah = samples.charge_ah[-1] - samples.bleed_a.sum(axis=0) / 3600
    assert (soc[-1] - soc[0]) * capacity_ah[-1] == pytest.approx(net_ah, abs=1e-8)
    assert samples.bleed_a[-1] == pytest.approx([0, samples.voltage_v[-2, 1] / 10, 0])


def test_a_rested_cell_returns_to_its_ocv_and_to_the_air():
    load = [
        {"kind": "current", "c_rate": -5, "duration_s": 300},
        {"kind": "rest", "duration_s": 1e4},
    ]
    samples, soc, _ = pack(load=load, sample_period_s=10).run(9000)
    assert samples.temperature_c[30].min() > 27
    assert samples.temperature_c[-1] == pytest.approx(25, abs=0.01)
    assert samples.voltage_v[-1] == pytest.approx(CELL.ocv_v(soc[-1]), abs=1e-5)


def test_temperature_follows_the_heat_balance():
    samples, soc, _ = pack(1, load={"kind": "current", "c_rate": -3}).run(600)
    volts, degrees = samples.voltage_v[:, 0], samples.temperature_c[:, 0]
    heat_w = -21 * (volts - CELL.ocv_v(soc[:, 0], degrees))

    def slope(t, y):
        return np.interp(t, samples.time_s, heat_w) / (0.37824 * 795) - (y - 25) / 600

    expected = solve_ivp(slope, (0, 600), [25.0], max_step=5).y[0, -1]
    assert degrees[-1] - 25 == pytest.approx(expected - 25, rel=0.01)


def test_sensors_add_noise_offset_and_steps():
    sensors = {"voltage_noise_v": 0.004, "voltage_step_v": 0.002, "current_offset_a": 0.05}
    samples, soc, _ = pack(load="rest", sensors=sensors | {"voltage_offset_v": 0}).run(2000)
    error = samples.voltage_v - CELL.ocv_v(soc)
    assert error.std() == pytest.approx(0.004, rel=0.05)
    assert samples.voltage_v * 500 == pytest.approx(np.rint(samples.voltage_v * 500))
    assert samples.charge_ah[-1] == pytest.approx(0.05 * 2000 / 3600, rel=0.02)
    assert soc[-1] == pytest.approx(soc[0])


@pytest.mark.parametrize(
    ("given", "obey_limits", "least_a", "most_a"),
    [
        (command(discharge_allowed=False), True, 0, np.inf),
        (command(charge_allowed=False), True, -np.inf, 0),
        (command(charge_limit_a=1, discharge_limit_a=2), True, -2, 1),
        (command(charge_limit_a=1, discharge_allowed=False), False, 0, np.inf),
    ],
)
def test_commands_are_obeyed(given, obey_limits, least_a, most_a):
    free_a = pack(load="urban").run(58).samples.current_a
    assert free_a.min() < -2 and free_a.max() > 1
    plant = pack(load="urban", obey_limits=obey_limits)
    plant.obey(given)
    assert plant.run(58).samples.current_a == pytest.approx(free_a.clip(least_a, most_a))


def test_a_restored_pack_goes_on_exactly():
    faults = [{"kind": "capacity", "cell": 1, "factor": 0.5, "at_s": 50, "ramp_s": 20}]
    first, second = (pack(sensors={}, faults=faults) for _ in range(2))
    first.balance[2] = True
    first.run(100)
    state, expected = first.state(), first.run(100)
    second.restore(state)
    found = second.run(100)
    for name in expected.samples.__slots__:
        assert np.array_equal(getattr(found.samples, name), getattr(expected.samples, name))
    assert np.array_equal(found.capacity_ah, expected.capacity_ah)


@pytest.mark.parametrize("name", ["generic_lfp", "panasonic_18650pf"])
def test_another_cell_can_be_the_plant(name):
    plant = pack(2, true_cell=name, load={"kind": "current", "c_rate": -0.5}, sample_period_s=30)
    samples, soc, _ = plant.run(3600)
    assert soc[0].mean() - soc[-1].mean() == pytest.approx(0.5, abs=0.02)
    sag_v = load_cell(name).ocv_v(soc[-1]) - samples.voltage_v[-1]
    assert np.all((sag_v > 0) & (sag_v < 0.3))


def test_a_capacity_fault_ramps_and_keeps_the_soc():
    fault = {"kind": "capacity", "cell": 2, "factor": 0.6, "at_s": 10, "ramp_s": 20}
    _, soc, capacity_ah = pack(load="rest", capacity_spread=0, faults=fault).run(40)
    assert capacity_ah[[10, 20, 30, 40], 1] == pytest.approx([7, 5.6, 4.2, 4.2])
    assert np.all(capacity_ah[:, [0, 2]] == 7)
    assert soc[-1] == pytest.approx(soc[0])


def faulty_and_healthy(fault, duration_s, **settings):
    same = {"soc_spread": 0, "capacity_spread": 0, "resistance_spread": 0}
    return pack(2, faults=fault | {"cell": 1}, **same | settings).run(duration_s)


def test_a_resistance_fault_deepens_the_first_drop():
    fault = {"kind": "resistance", "factor": 2}
    volts = faulty_and_healthy(fault, 0.01, load=ONE_C, sample_period_s=0.01).samples.voltage_v
    drop = volts[0] - volts[1]
    assert drop[0] / drop[1] == pytest.approx(2, rel=1e-3)


@pytest.mark.parametrize(("kind", "farads"), [("cb", 36060), ("cc", 5291)])
def test_a_capacitor_fault_takes_its_share_of_the_capacity(kind, farads):
    _, soc, capacity_ah = faulty_and_healthy({"kind": kind, "factor": 0.5}, 600, load=ONE_C)
    left = 1 - 0.5 * farads / (36060 + 5291)
    assert capacity_ah[-1] == pytest.approx([7 * left, 7])
    assert (soc[0] - soc[-1]) * capacity_ah[-1] == pytest.approx(7 / 6, rel=0.01)


def test_a_leak_drains_and_warms_a_cell_unseen_by_the_current_sensor():
    samples, soc, _ = faulty_and_healthy({"kind": "leak", "leak_a": 0.7}, 360, load="rest")
    assert soc[0] - soc[-1] == pytest.approx([0.01, 0])
    assert samples.charge_ah[-1] == 0
    assert samples.temperature_c[-1, 0] > 27


def test_sensor_faults_begin_and_end():
    window = {"at_s": 3, "duration_s": 2}
    faults = [
        {"kind": "dead_voltage", "cell": 1} | window,
        {"kind": "stuck_voltage", "cell": 2} | window,
        {"kind": "dead_temperature", "cell": 3} | window,
        {"kind": "dead_current"} | window,
        {"kind": "silence", "at_s": 7, "duration_s": 2},
    ]
    samples = pack(load=ONE_C, faults=faults).run(9).samples
    assert samples.time_s.tolist() == [0, 1, 2, 3, 4, 5, 6, 9]
    assert np.argwhere(np.isnan(samples.voltage_v)).tolist() == [[3, 0], [4, 0]]
    assert np.argwhere(np.isnan(samples.temperature_c)).tolist() == [[3, 2], [4, 2]]
    assert np.flatnonzero(np.diff(samples.voltage_v[:, 1]) == 0).tolist() == [2, 3]
    assert samples.uncounted_s[-1] == 2


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"weak_cell": 4}, "weak_cell: there is no cell 4"),
        ({"faults": {"kind": "dead_voltage", "cell": 9}}, "faults: there is no cell 9"),
        ({"true_soc": [0.5, 0.6]}, "2 values for 3 cells"),
        ({"faults": {"kind": "leak", "cell": 1}}, "needs leak_a"),
        ({"faults": {"kind": "cb", "factor": 0.5}}, "needs cell"),
        ({"faults": {"kind": "silence", "factor": 0.5}}, "takes no factor"),
        ({"load": "urbn"}, "did you mean 'urban'"),
        ({"load": {"kind": "rest", "c_rate": 1}}, "takes no c_rate"),
        ({"load": {"kind": "current"}}, "either current_a or c_rate"),
        ({"load": {"kind": "cccv", "c_rate": -1}}, "must be positive"),
    ],
)
def test_mistakes_are_named(settings, message):
    with pytest.raises((InputError, ValidationError), match=message):
        pack(**settings)
