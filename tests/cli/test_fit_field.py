"""`cellgraph fit` on a pack's everyday use, and on the state of a launch."""

import re
from dataclasses import replace

import numpy as np
import pytest
from everyday import LFP, follow, pack_log
from graph import cellgraph, free_endpoint

from cellgraph.cli.main import main
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.fitting import field
from cellgraph.estimation.learning.export import LogLearner
from cellgraph.estimation.models.plant import Plant

SIZE = ("--capacity-ah", "100")


@pytest.fixture(scope="module")
def pack():
    return pack_log(10, use=2.2, step_soc=0.58)


def write(path, samples, total=False):
    voltage_v = samples.voltage_v.sum(axis=1, keepdims=True) if total else samples.voltage_v
    names = ["voltage_v"] if total else [f"cell_{k + 1}_v" for k in range(voltage_v.shape[1])]
    table = np.column_stack([samples.time_s, samples.current_a, voltage_v])
    np.savetxt(path, table, "%.4f", ",", header=",".join(["time_s,current_a", *names]), comments="")
    return path


def fit(folder, *words):
    out = folder / "cell.yaml"
    return load_cell(out) if main(["fit", *map(str, words), "-o", str(out)]) == 0 else None


def test_a_packs_logs_give_a_cell_that_serves_another_pack_from_its_start(tmp_path, pack, capsys):
    halves = pack.samples[:7000], pack.samples[7000:]
    logs = [write(tmp_path / f"{k}.csv", half) for k, half in enumerate(halves)]
    cell, printed = fit(tmp_path, "--field", *logs, *SIZE), capsys.readouterr().out
    assert cell.capacity_ah == pytest.approx(np.median(pack.capacity_ah[-1]), rel=0.03)
    assert cell.nameplate_ah == 100
    assert "the fit is about as good as generic_lfp" in printed  # at rest; the SOC below is better
    assert len(printed.splitlines()) < 12
    assert cell.limits.max_charge_a == 50  # no data sheet stands behind more
    other = pack_log(0.45, soc=0.4, use=2.2, start="2025-09-01", step_soc=0.58)
    own, generic = follow(other, cell), follow(other, LFP)
    assert own.rmse < generic.rmse
    assert own.outside == 0


def test_a_packs_total_voltage_given_as_a_test_is_still_learnt_from(tmp_path, pack, caplog):
    log = write(tmp_path / "total.csv", pack.samples, total=True)
    cell = fit(tmp_path, "--dynamic", log, "--series", 4)
    assert cell.models["rc"].learnt
    assert cell.capacity_ah == pytest.approx(pack.capacity_ah[-1].mean(), rel=0.06)
    assert "give it with --capacity-ah" in caplog.text


def test_shallow_use_asks_for_the_nameplate_and_then_stays_near_it(tmp_path, capsys):
    shallow = pack_log(5, habit="backup", lowest_soc=0.72, use=1.0)
    log = write(tmp_path / "shallow.csv", shallow.samples)
    assert fit(tmp_path, "--field", log) is None
    assert "give the nameplate with --capacity-ah" in capsys.readouterr().err
    assert fit(tmp_path, "--field", log, *SIZE).capacity_ah == pytest.approx(95, abs=5)
    assert "a discharge to below 10 %" in capsys.readouterr().out


def test_the_generic_cell_is_written_where_it_predicts_better(tmp_path, pack, capsys):
    """The last quarter of this log is of the generic cell itself."""
    samples = pack.samples[:6000]
    late = slice(int(6000 * (1 - field.HELD_OUT)), None)
    dt_s, current_a = np.diff(samples.time_s, prepend=0)[late], samples.current_a[late]
    voltage_v = samples.voltage_v.copy()
    voltage_v[late] = Plant(LFP.build(), pack.soc[late.start].mean()).run(dt_s, current_a)
    log = write(tmp_path / "odd.csv", replace(samples, voltage_v=voltage_v))
    cell = fit(tmp_path, "--field", log, *SIZE)
    assert "so the file is generic_lfp" in capsys.readouterr().out
    assert (cell.chemistry_only, cell.ocv, cell.nameplate_ah) == (True, LFP.ocv, 100)
    assert cell.capacity_ah == pytest.approx(np.median(pack.capacity_ah[-1]), rel=0.03)


def test_logs_of_two_packs_or_of_too_little_use_are_refused(tmp_path, pack, capsys):
    four = write(tmp_path / "four.csv", pack.samples[:2000])
    three = write(tmp_path / "three.csv", pack_log(1, cells=3).samples)
    assert fit(tmp_path, "--field", four, three, *SIZE) is None
    assert re.search(r"four.csv has 4 and \S+three.csv has 3", capsys.readouterr().err)
    assert fit(tmp_path, "--field", write(tmp_path / "brief.csv", pack.samples[:30]), *SIZE) is None
    assert "too little use" in capsys.readouterr().err
    assert not (tmp_path / "cell.yaml").exists()


def test_a_wrong_chemistry_is_refused_and_a_wrong_nameplate_sets_no_limit(tmp_path, pack, capsys):
    log = write(tmp_path / "pack.csv", pack.samples)
    assert fit(tmp_path, "--field", log, *SIZE, "--chemistry", "nmc") is None
    assert "chemistry" in capsys.readouterr().err.split("error:")[1]
    true_ah, learner = np.median(pack.capacity_ah[-1]), LogLearner(LFP.with_capacity(200), 4)
    cell = fit(tmp_path, "--field", log, "--capacity-ah", 200)
    assert cell.capacity_ah == pytest.approx(true_ah, rel=0.06)
    learner.add([pack.samples])
    assert learner.result().cell.limits.max_charge_a == pytest.approx(true_ah / 2, rel=0.06)


def test_a_launch_that_no_model_explains_exports_none(tmp_path, capsys):
    wrong = (
        "cell:=generic_nmc",
        "chemistry:=lfp",
        "cells:=2",
        "weak_cell:=0",
        f"endpoint:={free_endpoint()}",
    )
    cellgraph("launch", "home", *wrong, "days:=3", f"state_dir:={tmp_path}").check_returncode()
    assert fit(tmp_path, "--state-dir", tmp_path) is None
    assert "no model explains" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("words", "error"),
    [
        ((), "give the logs"),
        (("--field", "a.csv", "--dynamic", "b.csv"), "give the logs"),
        (("--dynamic", "a.csv", "--cell", "generic_lfp"), "belongs to --field"),
        (("--ocv-table", "a.csv"), "give --capacity-ah"),
        (("--field", "a.csv", "--model", "arx"), "only the model rc"),
        (("--state-dir", "nowhere"), "give the state_dir of a launch"),
    ],
)
def test_options_that_make_no_sense_are_named(tmp_path, capsys, words, error):
    assert fit(tmp_path, *words) is None
    assert error in capsys.readouterr().err


def test_what_a_launch_has_learnt_is_exported_as_one_cell(tmp_path, capsys):
    state = tmp_path / "state"
    settings = "cells:=4", "cell_capacity_ah:=50", "parallel:=2", "use:=2.2", "capacity:=0.85"
    settings += ("seed:=0", f"endpoint:={free_endpoint()}")
    launch = "launch", "home", *settings, "sample_period_s:=120", f"state_dir:={state}"
    cellgraph(*launch, "days:=0.05").check_returncode()
    assert fit(tmp_path, "--state-dir", state) is None
    assert "not learnt a model yet" in capsys.readouterr().err
    cellgraph(*launch, "days:=7").check_returncode()
    assert fit(tmp_path, "--state-dir", state, "--cell", "generic_nmc") is None
    assert "saved for another cell" in capsys.readouterr().err
    cell = fit(tmp_path, "--state-dir", state)
    assert cell.capacity_ah == pytest.approx(0.85 * 50, rel=0.04)
    assert (cell.limits.max_charge_a, cell.nameplate_ah) == (25, 50)
    one = LFP.with_capacity(50).resistance_ohm(0.5, 25, 10)
    assert 0.2 < cell.resistance_ohm(0.5, 25, 10) / one < 2


def test_no_file_is_written_that_misses_the_voltage_by_far(tmp_path, pack, capsys, monkeypatch):
    """Even if the learner has no complaint: here it is given the log before it went wrong."""
    good, learner = pack.samples[:4000], LogLearner(LFP, 4)
    learner.add([good])
    learnt = learner.result()
    monkeypatch.setattr(LogLearner, "add", lambda *_, **__: None)
    monkeypatch.setattr(LogLearner, "result", lambda _: learnt)
    log = write(tmp_path / "nmc.csv", replace(good, voltage_v=good.voltage_v + 0.7))
    assert fit(tmp_path, "--field", log, *SIZE, "--chemistry", "lfp") is None
    assert re.search(r"misses the voltage by \d\d\d mV", capsys.readouterr().err)


def test_a_cell_of_ones_own_is_learnt_on_and_keeps_its_limits(tmp_path, pack):
    limits = LFP.limits.model_copy(update={"max_charge_a": 30, "max_discharge_a": 150})
    replace(LFP, limits=limits, data_sheet=True).save(sheet := tmp_path / "sheet.yaml")
    cell = fit(tmp_path, "--field", write(tmp_path / "a.csv", pack.samples[:7000]), "--cell", sheet)
    assert cell.capacity_ah == pytest.approx(np.median(pack.capacity_ah[-1]), rel=0.04)
    assert (cell.limits, cell.nameplate_ah, cell.chemistry_only) == (limits, 100, False)
