import os
import pty
import shutil
import signal
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from graph import COMMAND, Launch

from cellgraph.cli.estimate import output_stems
from cellgraph.cli.main import main
from cellgraph.common.samples import Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.offline.estimate import run_job
from cellgraph.offline.report.digest import MAX_POINTS, Digest
from cellgraph.storage.logs import open_log


def write_log(path, samples=300):
    """Pulses from a plain resistor model, in which the second cell is the smaller."""
    time_s = np.arange(samples) // 2 * 2.0  # every stamp twice
    current_a = np.where(time_s % 60 < 40, -3.0, 0.0)
    soc = 0.9 + np.cumsum(current_a)[:, None] / 3600 / [7.0, 6.0]
    voltage_v = load_cell("advisor").ocv_v(soc) + 0.005 * current_a[:, None]
    path.parent.mkdir(exist_ok=True)
    table = np.column_stack([time_s, current_a, voltage_v])
    np.savetxt(path, table, "%.4f", ",", header="time_s,current_a,cell_1_v,cell_2_v", comments="")
    return path


def estimate(out, *words):
    return main(["estimate", "--cell", "advisor", "--out-dir", str(out), *map(str, words)])


def test_one_row_per_sample_and_cell_and_no_look_ahead(tmp_path):
    logs = write_log(tmp_path / "long.csv"), write_log(tmp_path / "short.csv", 101)
    assert estimate(tmp_path / "out", *logs, "--jobs", 1, "--initial-soc", 0.7) == 0
    long, short = ((tmp_path / "out" / log.name).read_text() for log in logs)
    assert long.startswith("time_s,cell,soc,soc_std,capacity_ah,capacity_std_ah,")
    assert long.startswith(short)
    table = np.loadtxt(long.splitlines()[1:], delimiter=",")
    assert table[:, 0].tolist() == np.repeat(np.arange(150) * 2, 4).tolist()
    assert table[:, 1].tolist() == [1, 2] * 300
    assert table[-2, 2] == pytest.approx(0.9 - 0.17 / 7, abs=0.03)


def test_a_fleet_on_cores_and_on_dask_with_one_bad_file(tmp_path, capsys):
    distributed = pytest.importorskip("distributed")
    logs = [write_log(tmp_path / f"van{k}" / "day.csv", 100 * k) for k in (1, 2)]
    logs.insert(1, tmp_path / "bad.csv")
    logs[1].write_text("nothing,useful\n1,2\n")
    assert estimate(tmp_path / "alone", *logs, "--jobs", 1) == 1
    assert "bad.csv:1: no time column" in capsys.readouterr().err

    screen, terminal = pty.openpty()
    words = ["estimate", *logs, "--cell", "advisor", "--out-dir", tmp_path / "cores", "--jobs", "2"]
    done = subprocess.run([*COMMAND, *words], stderr=terminal, env=os.environ | {"TERM": "xterm"})
    shown = os.read(screen, 1 << 16).decode(errors="replace")
    assert done.returncode == 1
    assert "estimating" in shown

    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, processes=False, scheduler_port=0, **local
    ) as cluster:
        assert estimate(tmp_path / "dask", *logs, "--scheduler", cluster.scheduler_address) == 1
    alone, cores, dask = (
        {path.name: path.read_text() for path in (tmp_path / name).glob("*.csv")}
        for name in ("alone", "cores", "dask")
    )
    assert sorted(alone) == ["van1-day.csv", "van2-day.csv"]
    assert alone == cores == dask


def test_a_crash_costs_one_log_only(tmp_path, capsys, monkeypatch):
    def crash_on_b(job, advance):
        if job.log.stem == "b":
            os.kill(os.getpid(), signal.SIGKILL)
        return run_job(job, advance)

    monkeypatch.setattr("cellgraph.offline.fleet.run_job", crash_on_b)
    logs = [write_log(tmp_path / f"{name}.csv") for name in "abc"]
    assert estimate(tmp_path / "out", *logs, "--jobs", 2) == 1
    assert "b.csv: its process died" in capsys.readouterr().err
    assert sorted(path.name for path in (tmp_path / "out").glob("*.*")) == ["a.csv", "c.csv"]


def test_stems_never_clash():
    logs = ["a/x.csv", "a/x.txt", "b/c/y.csv", "d/c/Y.csv", "z.csv.gz"]
    assert output_stems([Path(log) for log in logs]) == ["x.csv", "x.txt", "b-c-y", "d-c-Y", "z"]


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["--initial-soc", "80"], "--initial-soc: found 80.0"),
        (["--estimator", "ukff"], "did you mean 'ukf'"),
        (["--unit", "current=furlong"], "unknown unit 'furlong'"),
        (["--column", "volts=U"], "unknown role 'volts'"),
        (["--report", "other.csv"], "takes an .html file"),
    ],
)
def test_bad_options(tmp_path, capsys, words, message):
    assert estimate(tmp_path / "out", write_log(tmp_path / "a.csv"), *words) == 2
    assert message in capsys.readouterr().err


def test_no_input_and_no_good_output_is_overwritten(tmp_path, capsys):
    log = write_log(tmp_path / "a.csv")
    before = log.read_text()
    assert estimate(tmp_path, log) == 2
    assert main(["convert", str(log), "-o", str(log)]) == 2
    assert capsys.readouterr().err.count("would overwrite the input") == 2
    assert log.read_text() == before
    assert estimate(tmp_path / "out", log) == 0
    good = (tmp_path / "out/a.csv").read_text()
    log.write_text(before + "time_s,voltage_v,current_a\n")
    assert estimate(tmp_path / "out", log) == 2
    assert [path.read_text() for path in (tmp_path / "out").glob("*.*")] == [good]


def test_convert(tmp_path):
    source, out = tmp_path / "bms.txt", tmp_path / "pack.csv"
    source.write_text("min;Last;Ua;Ub\n0;1500;3,7;3,8\n0,5;0;3,75;\n")
    words = ["--column", "time=min", "--column", "current=Last", "--column", "voltage=U*"]
    words += ["--unit", "current=mA", "--sign", "discharge-positive"]
    assert main(["convert", str(source), "-o", str(out), *words]) == 0
    assert out.read_text() == "time_s,current_a,cell_1_v,cell_2_v\n0,-1.5,3.7,3.8\n30,0,3.75,\n"


def test_the_digest_is_bounded_and_keeps_both_ends():
    digest = Digest(load_cell("advisor"), 1)
    for start in range(0, 70_000, 777):
        time_s = np.arange(start, start + 777.0)
        pack_v = np.full((777, 1), 24.0)
        samples = Samples(time_s, time_s, time_s, time_s, pack_v, pack_v, pack_v)
        digest.add(samples, time_s, ["voltage_error_v"], time_s[:, None, None], [])
    assert MAX_POINTS / 2 <= len(digest.time_s) <= MAX_POINTS + 2
    assert (digest.time_s[0], digest.time_s[-1]) == (0, time_s[-1])
    assert len(set(np.diff(digest.time_s[:-1]))) == 1
    assert "far outside" in next(digest.doubts())


def test_the_report_stands_alone_and_names_stay_text(tmp_path):
    if not (chromium := shutil.which("chromium")):
        pytest.skip("needs Chromium")
    from playwright.sync_api import sync_playwright

    log = write_log(tmp_path / "<i>a.csv")
    log.write_text(log.read_text() + "<i>end,,,\n")
    page_path = tmp_path / "page.html"
    assert estimate(tmp_path / "out", log, "--report", page_path) == 0
    with sync_playwright() as playwright:
        page, requests = playwright.chromium.launch(executable_path=chromium).new_page(), []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(page_path.as_uri())
        assert page.inner_text("h1") == "<i>a.csv"
        assert "<i>end" in page.inner_text(".warnings")
        assert page.locator("i").count() == 0
        assert page.evaluate("document.querySelector('img').naturalWidth") > 1000
        assert page.locator("tbody tr svg").count() == 6
    assert [url for url in requests if not url.startswith("data:")] == [page_path.as_uri()]


def test_table_recording_and_estimate_agree_though_the_writers_are_killed(tmp_path):
    log, table, recording = (
        write_log(tmp_path / "a.csv", 1200),
        tmp_path / "t.csv",
        tmp_path / "r.mcap",
    )
    with Launch("replay", log=log, cell="advisor", speed=300, out=table, record=recording) as run:
        pids = [run.wait_for(f"node/{name}/status")["pid"] for name in ("table", "record")]
        run.wait_for("pack/state", lambda state: state["seq"] > 400)
        for pid in pids:
            os.kill(pid, signal.SIGKILL)
        assert run.wait() == 0
        assert run.output.count("restarting") == 2
    assert open_log(recording).read().time_s.tolist() == open_log(log).read().time_s.tolist()
    assert estimate(tmp_path / "out", log, recording, "--jobs", 1) == 0
    assert (tmp_path / "out/a.csv").read_text() == table.read_text()
    assert (tmp_path / "out/r.csv").read_text() == table.read_text()


def test_recording_beside_a_running_graph(tmp_path):
    log, path = write_log(tmp_path / "a.csv", 3000), tmp_path / "beside.mcap"
    with Launch("replay", log=log, cell="advisor", speed=10) as run:
        with subprocess.Popen([*COMMAND, "record", path, "--endpoint", run.endpoint]) as recorder:
            try:
                run.wait_for("pack/state", lambda _: path.exists() and path.stat().st_size > 5000)
            finally:
                recorder.send_signal(signal.SIGINT)
        assert recorder.returncode == 0
    recorded = open_log(path)
    assert recorded.read().voltage_v.shape[1] == 2
    assert not recorded.warnings


def test_the_answer_comes_first_and_a_summary_has_a_row_per_cell(tmp_path, capsys):
    assert estimate(tmp_path / "out", write_log(tmp_path / "a.csv")) == 0
    assert capsys.readouterr().out.startswith("Capacity: The usable capacity is")
    table, summary = (pd.read_csv(tmp_path / "out" / name) for name in ("a.csv", "summary/a.csv"))
    names = ["cell", "soc", "soc_std", "capacity_ah", "capacity_std_ah"]
    assert summary[names].values.tolist() == table[names].tail(2).values.tolist()
    assert summary.behind_ah.min() == 0 and summary.fade_per_year.isna().all()


def test_a_cell_that_does_not_fit_gets_a_caution_and_no_figure(tmp_path, capsys):
    assert (
        estimate(tmp_path / "out", write_log(tmp_path / "a.csv"), "--cell-capacity-ah", 0.05) == 0
    )
    said = capsys.readouterr().out
    assert said.startswith("Caution: The model misses the voltage")
    assert "No figure is given" in said and "very likely" not in said


def test_a_thinned_parquet_table_has_the_full_tables_values_and_dates(tmp_path):
    log = write_log(tmp_path / "a.csv")
    frame = pd.read_csv(log)
    frame.assign(unix_s=1_780_000_000 + frame.time_s).to_csv(log, index=False)
    assert estimate(tmp_path / "out", log, "--report") == 0
    assert estimate(tmp_path / "out", log, "--every", "1min", "--format", "parquet") == 0
    full, thin = pd.read_csv(tmp_path / "out/a.csv"), pd.read_parquet(tmp_path / "out/a.parquet")
    assert list(thin) == list(full) and (thin.unix_s - thin.time_s == 1_780_000_000).all()
    expected = full[full.time_s % 60 == 0].drop_duplicates(["time_s", "cell"])
    assert thin.to_numpy() == pytest.approx(expected.to_numpy(), abs=1e-8, rel=0, nan_ok=True)
    assert "2026-05-2" in (tmp_path / "out/a.html").read_text()


def test_a_packs_voltage_is_refused_without_series_and_estimated_with_it(tmp_path, capsys):
    frame = pd.read_csv(write_log(log := tmp_path / "a.csv"))
    frame.assign(voltage_v=8 * frame.cell_1_v).filter(regex="^[^c]|current").to_csv(
        log, index=False
    )
    assert estimate(tmp_path / "out", log) == 2
    assert "--series" in capsys.readouterr().err and not list(tmp_path.glob("out/*"))
    assert estimate(tmp_path / "out", log, "--series", 8) == 0
    assert "8 cells together" in capsys.readouterr().out
    assert pd.read_csv(tmp_path / "out/summary/a.csv").soc[0] == pytest.approx(0.88, abs=0.03)
