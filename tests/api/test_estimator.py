"""One pack model, whoever runs it: single steps, whole logs, state folders and launches."""

import csv
import sqlite3

import numpy as np
import pandas as pd
import pytest
from everyday import DAY_S, pack_log
from graph import cellgraph as command
from graph import free_endpoint

import cellgraph
from cellgraph import Estimator, InputError
from cellgraph.estimation.filters.kalman import Extended

PACK = {"cell_capacity_ah": 100}


@pytest.fixture(scope="module")
def log():
    return pack_log(5, sample_period_s=120)


@pytest.fixture(scope="module")
def frame(log):
    return pd.DataFrame(log.columns() | {"time_s": log.unix_s})


@pytest.fixture(scope="module")
def whole(frame):
    return cellgraph.estimate(frame, "generic_lfp", **PACK)


def assert_same(got, whole, rows=slice(None)):
    for name in whole.fields:
        np.testing.assert_allclose(getattr(got, name), getattr(whole, name)[rows], atol=1e-6)


def test_single_steps_give_what_estimate_does(frame, whole):
    estimator = Estimator("generic_lfp", 4, **PACK)
    steps = [estimator.step(t, amps, volts, celsius) for t, amps, celsius, *volts in frame.values]
    for name in (*whole.fields, "soh", "pack_soc", "pack_soc_std"):
        np.testing.assert_allclose([getattr(s, name) for s in steps], getattr(whole, name), 0, 1e-6)
    assert str(estimator.health()) == str(whole.health())


@pytest.mark.parametrize("cut", [7, 1601, 2400])
def test_two_halves_through_a_folder_give_the_whole(frame, whole, tmp_path, cut):
    first = Estimator("generic_lfp", 4, **PACK)
    first.run(frame[:cut])
    first.save(tmp_path)
    second = Estimator.load(tmp_path)
    assert str(second.health()) == str(first.health())
    assert_same(second.run(frame[cut - 5 :]), whole, slice(cut, None))  # the overlap is skipped
    assert str(second.health()) == str(whole.health())


def test_the_command_goes_on_from_a_folder_with_its_history(frame, whole, tmp_path):
    def run(folder, *parts):
        paths = [tmp_path / f"{folder}{number}.csv" for number in range(len(parts))]
        for path, part in zip(paths, parts, strict=True):
            dates = pd.to_datetime(part.time_s, unit="s", utc=True)
            part.drop(columns="time_s").set_index(dates.rename("time")).to_csv(path)
        words = "--cell", "generic_lfp", "--cell-capacity-ah", 100, "--out-dir", tmp_path / "out"
        return command("estimate", *paths, *words, "--state-dir", tmp_path / folder)

    def history(folder):
        with sqlite3.connect(tmp_path / folder / "history.sqlite") as database:
            rows = (
                database.execute(f"SELECT * FROM {name}").fetchall() for name in ("pack", "cell")
            )
            return [np.array(table, float) for table in rows]

    assert run("once", frame).returncode == run("twice", frame[:1601], frame[1601:]).returncode == 0
    with (tmp_path / "out/summary/twice1.csv").open() as file:
        capacity_ah = [float(row["capacity_ah"]) for row in csv.DictReader(file)]
    assert capacity_ah == pytest.approx(whole.capacity_ah[-1], rel=1e-4)
    for once, twice in zip(history("once"), history("twice"), strict=True):
        assert len(once) > 1000
        np.testing.assert_allclose(twice, once, atol=1e-4)
    assert "usable capacity" in command("history", tmp_path / "twice").stdout

    before = (tmp_path / "twice/soc.checkpoint").read_bytes()
    for part, said in (frame[:100], "older than"), (frame.drop(columns="cell_4_v"), "another pack"):
        refused = run("twice", part)
        assert refused.returncode == 2 and said in refused.stderr
    assert (tmp_path / "twice/soc.checkpoint").read_bytes() == before


@pytest.mark.parametrize("grouped", [1, 3, 4])
def test_a_launch_starts_warm_from_the_folder_and_hands_it_back(tmp_path, grouped):
    log = pack_log(12, sample_period_s=120)
    frame, state = pd.DataFrame(log.columns() | {"time_s": log.unix_s}), tmp_path / "state"
    days = (frame.time_s - frame.time_s[0]).values / DAY_S
    learnt = cellgraph.estimate(frame[days < 5], "generic_lfp", state_dir=state, **PACK)
    later = (days > 11) & (days < 11.5)
    frame[later].to_csv(tmp_path / "later.csv", index=False)
    arguments = {"log": tmp_path / "later.csv", "cell": "generic_lfp", "cell_capacity_ah": 100}
    arguments |= {"state_dir": state, "out": tmp_path / "out.csv", "cells_per_process": grouped}
    arguments |= {"speed": 0, "endpoint": free_endpoint()}
    done = command("launch", "replay", *(f"{name}:={value}" for name, value in arguments.items()))
    assert done.returncode == 0 and "is not used" not in done.stderr, done.stderr
    out = pd.read_csv(tmp_path / "out.csv")
    soc, std, capacity_ah = (
        out[name].values.reshape(-1, 4) for name in ("soc", "soc_std", "capacity_ah")
    )
    np.testing.assert_allclose(capacity_ah[0], learnt.capacity_ah[-1], rtol=0.01)
    assert (np.abs(soc - log.soc[later]) < 3 * std).all()
    back = Estimator.load(state).run(frame[days > 11.4])
    assert len(back.time_s) == (days >= 11.5).sum()
    assert (np.abs(back.soc - log.soc[days >= 11.5]) < 3 * back.soc_std).mean() > 0.99


@pytest.mark.parametrize(("chemistry", "learn"), [("lfp", True), ("nmc", False)])
def test_hindsight_mends_the_start_and_leaves_the_state_alone(chemistry, learn):
    log = pack_log(5, sample_period_s=120, chemistry=chemistry)
    frame, cell = pd.DataFrame(log.columns()), f"generic_{chemistry}"
    if chemistry == "nmc":  # whose first voltage would tell the SOC at once
        frame.loc[:19, [f"cell_{n}_v" for n in range(1, 5)]] = np.nan
    options = {"initial_soc": 0.2, "learn": learn, **PACK}
    ahead, estimator = cellgraph.estimate(frame, cell, **options), Estimator(cell, 4, **options)
    smooth = estimator.run(frame[:-50], smooth=True)
    errors = [np.abs(got.soc[:20] - log.soc[:20]).mean() for got in (smooth, ahead)]
    assert errors[0] < 0.6 * errors[1] and smooth.soc_std[:20].mean() < ahead.soc_std[:20].mean()
    assert (np.abs(smooth.soc - log.soc[:-50]) < 3 * smooth.soc_std).mean() > 0.98
    assert_same(estimator.run(frame[-50:]), ahead, slice(-50, None))


def test_a_frame_is_read_as_a_file_is(frame, whole, tmp_path):
    part = frame[:300]
    named = {"Current [A]": -part.current_a, "Temperature [degC]": part.temperature_c}
    named |= {f"Cell {n} voltage [mV]": 1000 * part[f"cell_{n}_v"] for n in range(1, 5)}
    dated = pd.DataFrame(named).set_index(pd.to_datetime(part.time_s.values, unit="s", utc=True))
    got = cellgraph.estimate(dated, "generic_lfp", sign="discharge-positive", **PACK)
    np.testing.assert_allclose(got.unix_s, part.time_s, 0, 1e-3)
    np.testing.assert_allclose(got.soc, whole.soc[:300], atol=1e-4)
    paths = [tmp_path / "b.csv", tmp_path / "a.csv"]
    for path, rows in zip(paths, (part[:100], part[100:]), strict=True):
        rows.to_csv(path, index=False)
    as_dict = cellgraph.load_cell("generic_lfp").to_dict()
    np.testing.assert_allclose(cellgraph.estimate(paths, as_dict, **PACK).soc, got.soc, atol=1e-4)


def test_a_filter_may_be_a_class_and_each_cell_has_its_own_guess(frame):
    class Mine(Extended):
        pass

    options = {"initial_soc": [0.2, 0.4, 0.6, 0.8], **PACK}
    mine, shipped = (
        cellgraph.estimate(frame[:3], "generic_lfp", estimator=one, **options)
        for one in (Mine, "ekf")
    )
    assert_same(mine, shipped)
    counted = cellgraph.estimate(frame[:3], "generic_lfp", estimator="coulomb", **options)
    assert counted.soc[0] == pytest.approx(options["initial_soc"])
    with pytest.raises(InputError, match="2 values for 4"):
        cellgraph.estimate(frame[:3], "generic_lfp", initial_soc=[0.2, 0.4])


def test_estimates_hold_the_packs_figures(log, whole):
    late = slice(len(log.soc) // 2, None)
    assert (np.abs(whole.pack_soc - log.pack_soc) < 3 * whole.pack_soc_std)[late].mean() > 0.98
    assert whole.soh[-1] == pytest.approx(whole.capacity_ah[-1] / 100)
    assert whole.charge_limit_a.max() == pytest.approx(50) and whole.discharge_power_w.max() > 1000
    health = whole.health()
    assert (
        health.usable_capacity_low_ah < log.capacity_ah[-1].min() < health.usable_capacity_high_ah
    )
    assert whole.learnt_cell.capacity_ah == pytest.approx(np.median(whole.capacity_ah[-1]), 0.01)
    assert len(whole.plot().axes) == 4


@pytest.mark.parametrize(
    ("sample", "said"),
    [((9, 0, [3.3]), "4 voltage"), ((1, 0, [3.3] * 4), "never falls"), ((9, "x", 3), "numbers")],
)
def test_a_bad_step_is_refused_and_loses_nothing(sample, said, tmp_path):
    estimator = Estimator("generic_lfp", 4, **PACK)
    first = estimator.step(5, 0, [3.3] * 4)
    with pytest.raises(InputError, match=said):
        estimator.step(*sample)
    assert estimator.step(6, 0, [3.3] * 4).soc == pytest.approx(first.soc, abs=0.02)
    with pytest.raises(InputError, match="no saved state"):
        Estimator.load(tmp_path)
