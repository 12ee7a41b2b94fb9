"""`cellgraph fit`, on logs of the ADVISOR plant and on a real Leaf cell."""

import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cellgraph.cli.main import main
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.pipeline import fit_cell, open_loop_errors
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.pack import PackEstimator
from cellgraph.offline.fit_logs import read_records
from cellgraph.storage.logs import open_log

TRUE = load_cell("advisor")
SOCS = np.linspace(0.15, 0.95, 9)


def write(path, rates, soc, dt_s, scale=1.0, flip=1, volts=1):
    plant = Plant(TRUE.build("advisor"), soc)
    plant.resistance_scale *= scale
    current_a = np.asarray(rates) * TRUE.capacity_ah
    steps_s = np.r_[0, np.full(len(rates) - 1, dt_s)]
    voltage_v = plant.run(steps_s, current_a)[:, 0] + np.random.default_rng(0).normal(
        0, 5e-4, len(rates)
    )
    table = np.column_stack([np.cumsum(steps_s), flip * current_a, volts * voltage_v])
    np.savetxt(path, table, "%.5f", ",", header="time_s,current_a,voltage_v", comments="")
    return path


def drive(swing, seed=0):
    random = np.random.default_rng(seed)
    rates = np.repeat(random.uniform(-3, 0.5, 900) * (random.random(900) > 0.25), 15)
    rates[:30] = -1  # it starts under load
    return np.r_[rates[: np.argmax(np.cumsum(rates) * 2 / 3600 < -swing)], np.zeros(100)]


@pytest.fixture
def slow(tmp_path):
    rest, sweep = np.zeros(10), np.full(1200, 0.05)
    return write(tmp_path / "slow.csv", np.r_[rest, -sweep, rest, sweep], 1.0, 60)


def test_the_command_recovers_the_cell(tmp_path, slow, capsys):
    log, out = write(tmp_path / "drive.csv", drive(0.95), 1.0, 2), tmp_path / "my $cell$.yaml"
    assert main(["fit", "--ocv", str(slow), "--dynamic", str(log), "-o", str(out)]) == 0
    cell, printed = load_cell(out), capsys.readouterr().out
    assert cell.capacity_ah == pytest.approx(7, rel=0.003)
    np.testing.assert_allclose(cell.ocv_v(SOCS), TRUE.ocv_v(SOCS), atol=0.004)
    true_ohm = TRUE.build("advisor").resistance_ohm(SOCS, 25 + 0 * SOCS, 10 + 0 * SOCS)
    np.testing.assert_allclose(cell.resistance_ohm(SOCS, 25, 10), true_ohm, rtol=0.06)
    assert cell.resistance_ohm(0.5, -10, 10) > 2 * cell.resistance_ohm(0.5, 25, 10)
    rc_mv, arx_mv, held_out_mv = map(
        float, next(r for r in printed.splitlines() if r.endswith(" all")).split()[:3]
    )
    assert rc_mv < min(arx_mv, held_out_mv, 2)
    assert out.with_suffix(".fit.png").read_bytes().startswith(b"\x89PNG")


def test_a_log_from_part_way_is_placed_by_its_voltage(tmp_path, slow):
    logs = [write(tmp_path / f"{s}.csv", drive(s - 0.1, 3), s, 2) for s in (1.0, 0.7)]
    full, partial = fit_cell("x", read_records([slow]), read_records(logs), ["rc"]).data.records
    assert (full.anchored, partial.anchored) == (True, False)
    assert (full.soc[0], partial.soc[0]) == pytest.approx((1, 0.7), abs=0.005)


def test_without_a_slow_test_it_says_what_it_took_for_full_and_empty(tmp_path, caplog):
    log = write(tmp_path / "drive.csv", np.r_[0, 0, drive(1.0)], 1.0, 2)
    cell = fit_cell("x", [], read_records([log]), ["rc"]).cell
    assert "no slow test" in caplog.text
    assert cell.capacity_ah == pytest.approx(7, rel=0.005)
    own = cell.models["rc"]  # a discharge shows the OCV less the hysteresis, and neither alone
    branch_v = cell.ocv_v(SOCS) - own.at(own.table("hysteresis_v"), SOCS, 25)
    np.testing.assert_allclose(branch_v, TRUE.ocv_v(SOCS), atol=0.01)


def test_several_cells_give_the_average_cell_and_wider_errors(tmp_path, slow):
    logs = [write(tmp_path / f"{s}.csv", drive(0.9), 1.0, 2, scale=s) for s in (0.75, 1.25)]
    one, both = (
        fit_cell("x", read_records([slow]), read_records(x), ["rc"]) for x in (logs[:1], logs)
    )
    alone_v = both.rmse_v(open_loop_errors(one.cell, "rc", both.data.records))
    assert both.rmse_v(both.errors_v["rc"]) < 0.8 * alone_v
    errors = [np.median(fit.cell.models["rc"].load_error) for fit in (one, both)]
    assert errors[1] > 3 * errors[0]


@pytest.mark.parametrize(
    ("rates", "changes", "words"),
    [
        (drive(0.9), {"flip": -1}, "positive when charging"),
        (drive(0.9), {"flip": 1000}, "same units"),
        (np.zeros(500), {}, "no step in current"),
        (drive(0.9)[:10], {}, "longer log"),
        (drive(0.9)[:50], {}, "too little for a model"),
    ],
)
def test_logs_that_support_no_model_are_refused(tmp_path, slow, capsys, rates, changes, words):
    log, out = write(tmp_path / "bad.csv", rates, 1.0, 2, **changes), tmp_path / "cell.yaml"
    out.write_text("precious")
    assert main(["fit", "--ocv", str(slow), "--dynamic", str(log), "-o", str(out)]) == 2
    error = capsys.readouterr().err
    assert words in error
    assert "bad.csv" in error
    assert out.read_text() == "precious"


def test_a_shallow_log_alone_is_refused_and_an_input_is_never_overwritten(tmp_path, capsys):
    log = str(write(tmp_path / "short.csv", drive(0.1), 0.6, 2))
    assert main(["fit", "--dynamic", log, "-o", str(tmp_path / "cell.yaml")]) == 2
    assert "give --ocv" in capsys.readouterr().err
    assert main(["fit", "--dynamic", log, "-o", log]) == 2
    assert "overwrite" in capsys.readouterr().err


def test_a_leaf_cell_ranks_the_cells_of_its_pack(shared):
    folder = shared / "data/packs/leaf_6s"
    logs = (read_records([folder / name]) for name in ("cell_slow.csv", "cell_pulses.csv"))
    cell = fit_cell("leaf", *logs, ["rc"]).cell.in_parallel(2)
    samples = open_log(folder / "pack_0_3c.csv").read().samples(ChargeCounter().count)
    soc = PackEstimator(cell, 6).run(samples)[-1, 0]
    assert soc[0] < soc[3] < np.delete(soc, [0, 3]).min()
    assert soc[0] < 0.05


def test_many_logs_take_one_screen_with_the_warnings_last(tmp_path):
    logs = [str(write(tmp_path / f"{k}.csv", drive(1.0, k)[::5], 1.0, 10)) for k in range(16)]
    command = ["fit", "--dynamic", *logs, "-o", str(tmp_path / "cell.yaml"), "--no-plots"]
    done = subprocess.run(
        [Path(sys.executable).with_name("cellgraph"), *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        check=True,
    )
    lines = done.stdout.splitlines()
    assert len(lines) <= 24
    assert "the fit is better than generic_nmc" in done.stdout
    warnings = [line for line in lines if line.startswith("WARNING")]
    assert "no slow test" in "".join(warnings)
    assert lines[-len(warnings) :] == warnings
