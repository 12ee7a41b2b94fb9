import json
from dataclasses import astuple

import numpy as np
import pytest

from cellgraph.cli.main import main
from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.filters.kalman import Extended
from cellgraph.estimation.models.plant import Plant
from cellgraph.offline.comparison.scores import judge

CELL = ("--cell", "advisor")


class Broken(Extended):
    def __init__(self, system, settings):
        raise RuntimeError("no gain")


def write_log(path, soc=1.0, counter=1.0, offset_a=0.0, gap_s=0.0):
    """A minute of rest, then half an hour of pulses. `counter` scales the ah column."""
    time_s = np.arange(1861.0)
    current_a = np.where(time_s < 60, 0, np.where(time_s // 30 % 2, -7.0, -1.0))
    plant = Plant(load_cell("advisor").build("advisor"), soc)
    voltage_v = plant.run(np.ones(len(time_s)), current_a)[:, 0]
    time_s[900:] += gap_s
    columns = {"time_s": time_s, "current_a": current_a + offset_a, "voltage_v": voltage_v}
    if counter:
        columns["ah"] = 3 + counter * np.cumsum(current_a) / 3600
    rows = np.column_stack(list(columns.values()))
    np.savetxt(path, rows, "%.6f", ",", header=",".join(columns), comments="")
    return path


@pytest.fixture
def compare(capsys):
    def run(*words, estimators="coulomb,ukf", code=0):
        assert main(["compare", *map(str, words), *CELL, "--estimators", estimators]) == code
        out, err = capsys.readouterr()
        return err if code == 2 else json.loads(out) if "-" in words else out

    return run


def samples_at(time_s, uncounted_s=0.0):
    time_s = np.array(time_s, float)
    zeros, cells = 0 * time_s, np.zeros((len(time_s), 1))
    return Samples(time_s, zeros, zeros, zeros + uncounted_s, cells, cells, cells)


def test_figures_weigh_samples_by_time_and_leave_out_gaps():
    samples = samples_at([0, 1, 4, 1004], [0, 0, 0, 1000])
    error = np.array([[0.2], [0.04], [-0.01], [0.1]])
    found = judge(samples, error, np.full((4, 1), 0.01))
    assert astuple(found)[:4] == pytest.approx((np.sqrt((0.04**2 + 3e-4) / 4), 0.2, 0.25, 0.03))
    assert judge(samples, error, error, skip_s=2).max_error == 0.1
    assert np.isnan(judge(samples, error, error * np.nan).outside_bounds)


def test_convergence_is_not_a_passing_visit_and_needs_every_cell():
    samples, error = samples_at(np.arange(3000)), np.zeros((3000, 2))
    error[:100, 0] = error[300:450, 1] = error[2900:, 0] = 0.05
    assert judge(samples, error, error).convergence_s == 450
    error[1500:2000] = 0.05
    error[2900:] = 0
    assert judge(samples, error, error).convergence_s == 2000
    error[::500] = 0.05
    assert np.isnan(judge(samples, error, error).convergence_s)


def test_the_counter_is_the_truth_and_no_estimator_sees_it(compare, tmp_path, caplog):
    words = ("--initial-soc", 0.8, "--json", "-")
    right = compare(write_log(tmp_path / "a.csv"), *words)
    assert "counter, from a full charge" in right["truth"]
    coulomb, ukf = right["estimators"].values()
    assert coulomb["rmse"] == pytest.approx(0.2, abs=0.002) and coulomb["convergence_s"] is None
    assert ukf["rmse"] < 0.02 and ukf["convergence_s"] < 300 and ukf["step_cost_s"] > 0
    assert "disagree" not in caplog.text

    wrong = compare(write_log(tmp_path / "b.csv", counter=2), *words)["estimators"]["ukf"]
    assert wrong["final_soc"] == ukf["final_soc"] and wrong["rmse"] > 0.1
    assert "disagree" in caplog.text


def test_the_counter_shows_a_current_sensor_offset(compare, tmp_path):
    log = write_log(tmp_path / "a.csv", soc=0.7, offset_a=0.35)
    found = compare(log, "--initial-soc", 0.7, "--true-soc", 0.7, "--json", "-")
    drift = 0.35 * 1860 / 3600 / load_cell("advisor").capacity_ah
    assert found["estimators"]["coulomb"]["max_error"] == pytest.approx(drift, rel=0.02)


def test_a_start_found_from_the_voltage_is_flagged(compare, tmp_path, caplog):
    found = compare(write_log(tmp_path / "a.csv", soc=0.7), "--initial-soc", 0.7, "--json", "-")
    assert found["estimators"]["coulomb"]["rmse"] < 0.01
    assert "no full charge" in caplog.text


def test_without_a_counter_no_error_is_invented(compare, tmp_path):
    log = write_log(tmp_path / "a $x^$.csv", counter=None, gap_s=5000)
    text = compare(log, "--json", tmp_path / "a.json", "--plot", tmp_path / "a.svg")
    assert "no amp-hour counter" in text and "RMSE" not in text and "final SOC" in text
    found = json.loads((tmp_path / "a.json").read_text())
    ukf = found["estimators"]["ukf"]
    assert found["truth"] is ukf["rmse"] is ukf["outside_bounds"] is None
    assert 0 < ukf["voltage_rmse_v"] < 0.02
    assert "no truth" in (tmp_path / "a.svg").read_text()

    counted = compare(log, "--true-soc", 1, "--initial-soc", 0.9, "--json", "-")
    assert "up to the first gap" in counted["truth"]
    assert counted["estimators"]["coulomb"]["rmse"] == pytest.approx(0.1, abs=0.002)


def test_a_simulation_lists_refusals_failures_and_observers(compare, tmp_path):
    (tmp_path / "load.csv").write_text("time_s,current_a\n0,-7\n100,2\n200,-5\n")
    scenario = tmp_path / "scenario.yaml"
    scenario.write_text("load: load.csv\ntrue_soc: [0.5, 0.7]\n")
    text = compare(
        *("--simulate", scenario, "--cells", 2, "--initial-soc", 0.6, "--plot-cell", 2),
        *("--json", tmp_path / "a.json", "--plot", tmp_path / "a.png"),
        *("--estimator-options", "{estimator_settings: {gamma: 0.3}}"),
        estimators=f"coulomb,kf,svsf,{__name__}:Broken",
        code=1,
    )
    assert "refused kf" in text and "needs a linear model" in " ".join(text.split())
    found = json.loads((tmp_path / "a.json").read_text())
    assert (found["samples"], found["cells"], list(found["refused"])) == (301, 2, ["kf"])
    assert list(found["failed"].values()) == ["RuntimeError: no gain"]
    coulomb, svsf = found["estimators"].values()
    assert coulomb["rmse"] == pytest.approx(0.1, abs=0.003)
    assert svsf["rmse"] < 0.05 and svsf["outside_bounds"] is None and not svsf["has_bounds"]
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert "overwrite" in compare(
        "--simulate", scenario, "--cells", 2, "--json", tmp_path / "load.csv", code=2
    )


@pytest.mark.parametrize(("plant", "own"), [("rc", True), ("advisor", False)])
def test_a_simulation_says_when_the_plant_is_the_estimators_model(compare, plant, own):
    found = compare("--simulate", f"{{true_model: {plant}}}", "--duration-s", 20, "--json", "-")
    assert ("own model" in found["truth"], found["samples"]) == (own, 21)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "either a LOG or --simulate"),
        ("LOG --simulate", "either a LOG or --simulate"),
        ("LOG --json LOG", "would overwrite the input"),
        ("LOG --plot a.txt", ".png"),
        ("LOG --plot a.png --json a.png", "of its own"),
        ("LOG --estimators ukff", "ukf"),
        ("LOG --true-soc 1,1", "2 values for 1 cell"),
        ("LOG --skip-s 5000", "leaves nothing"),
        ("LOG --plot-cell 2", "no cell 2"),
        ("LOG --cells 2", "for --simulate"),
        ("LOG --model esc", "no parameters for the model"),
        ("LOG --estimator-options {estimator_settings:{alfa:1}}", "alpha"),
        ("LOG --estimator-options {tuning:{start:{sock:1}}}", "no estimator could run"),
        ("--simulate {sead:1}", "seed"),
        ("--simulate --true-soc 1", "scenario"),
        ("--simulate --duration-s 1e9", "shorter"),
    ],
)
def test_bad_input_is_explained(compare, tmp_path, monkeypatch, words, message):
    monkeypatch.chdir(tmp_path)
    before = write_log(tmp_path / "LOG").read_bytes()
    assert message in compare(*(word.replace(":", ": ") for word in words.split()), code=2)
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [before]
