from pathlib import Path

import numpy as np
import pandas
import pytest

import cellgraph
from cellgraph.estimation.health.usable import UsableCharge
from cellgraph.estimation.health.window import Window
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.prediction.outlook import Outlook

NMC = cellgraph.load_cell("generic_nmc").with_capacity(10.0)
PANASONIC = Path(__file__).parents[4] / "shared" / "data" / "cells" / "panasonic_18650pf"
PULSES = {"time_s": np.arange(60.0), "current_a": np.where(np.arange(60) < 10, -30.0, 1.0)}


def rested(cell=NMC, soc=(0.8, 0.6), degrees=25.0, **options):
    estimator = cellgraph.Estimator(cell, len(soc), initial_soc=list(soc), **options)
    estimator.step(0.0, 0.0, cell.ocv_v(soc, degrees) * options.get("series", 1), degrees)
    return estimator


def until_cut_off(cell, soc, current_a, degrees):
    current_a = np.resize(current_a, 20_000)
    volts = Plant(cell.build(), soc).run(np.ones(len(current_a)), current_a, degrees)
    end = (volts.min(axis=1) < cell.limits.min_voltage_v).argmax()
    return end, -current_a[:end] @ volts[:end].sum(axis=1) / 3600


@pytest.mark.parametrize(
    ("cell", "degrees"), [(NMC, 25.0), (NMC, -10.0), (cellgraph.load_cell("nissan_leaf"), 25.0)]
)
def test_it_ends_where_the_cell_model_does_under_a_load_that_repeats(cell, degrees):
    load = PULSES | {"current_a": PULSES["current_a"] * cell.capacity_ah / 15}
    found = rested(cell, degrees=degrees).predict(load)
    time_s, energy_wh = until_cut_off(cell, [0.8, 0.6], load["current_a"], degrees)
    assert (found.limit, found.cell) == ("empty", 2)
    assert (found.time_s, found.energy_wh) == pytest.approx((time_s, energy_wh), rel=0.03)
    assert 0 < found.energy_std_wh < found.energy_wh and 0 < found.time_std_s < found.time_s


def test_another_kind_of_model_is_predicted_by_its_step_response():
    found = rested(cellgraph.load_cell("advisor")).predict({"current_a": -7.0})
    assert found.time_s == pytest.approx(0.6 * 3600, rel=0.03)


def test_power_is_the_whole_packs_and_the_loads_temperature_counts():
    one, eight = rested().predict({"power_w": -40}), rested(series=8).predict({"power_w": -320})
    assert one.energy_wh == pytest.approx(40 * one.time_s / 3600, rel=1e-6)
    assert (eight.time_s, eight.energy_wh) == pytest.approx((one.time_s, 8 * one.energy_wh))
    assert rested().predict({"power_w": -40, "temperature_c": -15}).time_s < 0.8 * one.time_s


def test_a_charge_ends_at_the_fullest_cell_and_a_discharge_at_the_owners_empty():
    found = rested().predict({"current_a": 0.5})
    assert (found.limit, found.cell) == ("full", 1)
    assert found.time_s == pytest.approx(0.2 * 10 / 0.5 * 3600, rel=0.03)
    whole, part = (rested(**ends).predict({"current_a": -1}) for ends in ({}, {"empty_v": 3.5}))
    assert part.time_s < 0.7 * whole.time_s


def test_a_tiny_load_ends_and_no_load_never_does():
    estimator = rested()
    trickle = estimator.predict({"time_s": [0, 0.01], "current_a": [0.0, -0.002]})
    assert trickle.time_s == pytest.approx(6 / 0.001 * 3600, rel=0.02)
    for load in {"power_w": 0}, {"time_s": [0, 1], "current_a": [1.0, -1.0]}:
        assert (estimator.predict(load).time_s, estimator.predict(load).limit) == (np.inf, "never")
    assert estimator.predict({"power_w": -1e9}).time_s == 0


def test_predicting_changes_no_later_estimate():
    asked, left_alone = rested(), rested()
    asked.predict(PULSES)
    steps = [each.step(1.0, -5.0, [3.85, 3.7], 25.0) for each in (asked, left_alone)]
    assert steps[0].soc.tolist() == steps[1].soc.tolist()


@pytest.mark.parametrize(
    ("load", "error"),
    [
        ([1, 2], "a data frame or a dict"),
        ({"time_s": [0, 1]}, "either current_a or power_w"),
        ({"current_a": -1, "power_w": -3}, "either current_a or power_w"),
        ({"current_a": [-1, -2]}, "no time_s"),
        ({"time_s": [0, 1, 2], "current_a": [-1, -2]}, "2 current_a for 3 time_s"),
        ({"time_s": [0, 1], "current_a": [-1, np.nan]}, "not a number in row 1"),
        ({"time_s": [1, 0], "current_a": -1}, "goes back"),
        ({"time_s": [1, 1], "current_a": -1}, "never advances"),
        ({"power_w": "much"}, "must be numbers"),
        ({"power_w": -1, "temperature_c": 298}, "in °C"),
    ],
)
def test_a_bad_load_is_refused(load, error):
    with pytest.raises(cellgraph.InputError, match=error):
        rested().predict(load)


def test_there_is_no_prediction_before_the_first_sample():
    with pytest.raises(cellgraph.InputError, match="call step or run first"):
        cellgraph.Estimator(NMC, 2).predict(PULSES)


@pytest.mark.skipif(not PANASONIC.exists(), reason="the measured cycles are not in ../shared")
@pytest.mark.parametrize(
    ("name", "within"),
    [("warm/25C_US06", 0.08), ("warm/0C_HWFET", 0.15), ("cold/n20C_HWFET", 0.25)],
)
def test_a_measured_drive_cycle_from_a_third_of_the_way(name, within):
    log = pandas.read_csv(PANASONIC / f"{name}.csv").drop(columns="ah")
    first, last = np.flatnonzero(log.current_a.abs() > 0.05)[[0, -1]]
    now, estimator = first + (last - first) // 3, cellgraph.Estimator("panasonic_18650pf")
    estimator.run(log[:now])
    found, rest = estimator.predict(log[now:last]), log[now:last]
    came_wh = -rest.current_a @ rest.voltage_v / 3600
    assert abs(found.energy_wh - came_wh) < min(within * came_wh, 3 * found.energy_std_wh)


def test_the_energy_left_counts_load_and_cold_in_steps_as_in_a_whole_run():
    def left_wh(current_a, degrees):
        time_s = 10.0 * np.arange(65)
        volts = Plant(NMC.build(), [0.8]).run(np.full(65, 10.0), current_a, degrees)[:, 0]
        log = {"time_s": time_s, "current_a": np.full(65, current_a), "voltage_v": volts}
        whole = cellgraph.estimate(log | {"temperature_c": degrees}, NMC, initial_soc=0.8)
        estimator = cellgraph.Estimator(NMC, initial_soc=0.8)
        steps = [estimator.step(*row, degrees) for row in zip(*log.values(), strict=True)]
        shares = [
            one / steps[-1].rested_energy_wh
            for one in (steps[-1].usable_energy_wh, whole.usable_energy_wh[-1])
        ]
        assert shares[0] == pytest.approx(shares[1], abs=0.02)  # a run predicts every so often
        return shares[0]

    assert 1 > left_wh(-1.0, 25.0) > left_wh(-8.0, 25.0) > 0.85 > 0.6 > left_wh(-8.0, -20.0)


def outlook_after(powers_w, soc):
    estimates, outlook = (
        np.c_[[soc, 0.01, 10.0, 0.1, np.nan]],
        Outlook(NMC, Window(), 1, (2.8, 4.15)),
    )
    for power_w in powers_w:
        outlook.add(5.0, power_w, np.array([25.0]))
    return outlook.left(estimates, UsableCharge(NMC, Window()).at(estimates))


def test_the_time_to_full_counts_the_taper():
    plant, amps, volts, time_s = Plant(NMC.build(), [0.6]), 10.0, 4.0, 0
    while amps > 0.5:  # a charger of 40 W that holds 4.15 V
        idle_v, loaded_v = (plant.step(5.0, tried, 25.0, commit=False)[0] for tried in (0.0, 1.0))
        amps = min(40 / volts, (4.15 - idle_v) / (loaded_v - idle_v))
        volts, time_s = plant.step(5.0, amps, 25.0)[0], time_s + 5
    left = outlook_after([40.0], 0.6)
    assert left.time_to_full_s == pytest.approx(time_s, rel=0.1) and np.isnan(left.time_to_empty_s)
    assert time_s > 1.3 * 3600 * left.energy_to_full_wh / 40


def test_a_peak_that_lasts_leaves_less_energy_and_one_wild_reading_does_not():
    def left_wh(*peak_w):
        return outlook_after([-5.0] * 200 + [*peak_w] + [-5.0] * 20, 0.3).usable_energy_wh

    assert left_wh(-150.0) == pytest.approx(left_wh(), rel=0.01)
    assert left_wh(*[-150.0] * 6) < 0.8 * left_wh()
