"""`cellgraph fleet`: one ranking of many packs, which later runs bring up to date."""

import re
import shutil

import pandas as pd
import pytest
import yaml
from everyday import pack_log

from cellgraph.cli.main import main

DEFAULTS = {"cell": "generic_lfp", "cell_capacity_ah": 100}


def readings(days, **settings):
    return pd.DataFrame(pack_log(days, sample_period_s=240, cells=2, use=2.2, **settings).columns())


@pytest.fixture(scope="module")
def worn():
    return readings(6, capacity=0.75)


class Fleet:
    def __init__(self, folder, capsys):
        self.folder, self.capsys, self.packs = folder, capsys, {}

    def add(self, pack, file, rows, **settings):
        entry = self.packs.setdefault(pack, {"logs": f"logs{len(self.packs)}"}) | settings
        self.packs[pack], path = entry, self.folder / entry["logs"] / file
        path.parent.mkdir(exist_ok=True)
        rows.to_csv(path, index=False)
        return path

    def run(self, *words, out="out"):
        manifest = self.folder / "fleet.yaml"
        manifest.write_text(yaml.safe_dump({"defaults": DEFAULTS, "packs": self.packs}))
        self.code = main(["fleet", str(manifest), "--out-dir", str(self.folder / out), *words])
        self.table = pd.read_csv(self.folder / out / "fleet.csv")
        return "".join(self.capsys.readouterr())


@pytest.fixture
def fleet(tmp_path, capsys):
    return Fleet(tmp_path, capsys)


def test_packs_and_cells_are_ranked_and_the_rest_say_why_not(fleet, worn):
    fleet.add("good", "a.csv", readings(6, capacity=1.0))
    fleet.add("=worn <b>/..", "a.csv", worn)
    fleet.add("brief", "a.csv", worn[:20])
    fleet.add("other chemistry", "a.csv", readings(1, chemistry="nmc"))
    fleet.add("broken", "a.csv", worn[["time_s"]])
    assert "error: " in fleet.run() and fleet.code == 1
    packs = fleet.table.drop_duplicates("pack")
    assert packs.pack.tolist() == ["'=worn <b>/..", "good", "brief", "other chemistry", "broken"]
    assert packs.status.tolist() == ["learnt", "learnt", "not learnt", "no figure", "failed"]
    assert packs["rank"][:2].tolist() == [1, 2]
    assert packs[["rank", "pack_soh", "soh", "cell_rank"]][2:].isna().all(axis=None)
    assert packs.pack_soh_low.iloc[0] < 0.75 < packs.pack_soh_high.iloc[0] < 0.9
    assert fleet.table.cell_rank[:4].tolist() == [1, 2, 3, 4]
    assert "chemistry" in packs.cautions.iloc[3] and "no current column" in packs.cautions.iloc[4]
    page = (fleet.folder / "out/fleet.html").read_text()
    assert "=worn &lt;b&gt;" in page and "<b>" not in page and "not learnt (" in page
    assert len(list((fleet.folder / "out/packs").iterdir())) == 5


@pytest.mark.parametrize("dated", [False, True])
def test_later_runs_do_only_the_new_work_and_end_as_one_run_does(fleet, worn, dated):
    rows = worn[:1000].assign(time_s=worn.time_s + 1.75e9 * dated)
    first = fleet.add("a", "1.csv", rows[:300])
    assert "a: 300 new samples" in fleet.run()
    fleet.add("a", "1.csv", rows[:500])
    assert "a: 200 new samples" in fleet.run()
    first.rename(first.with_name("1 renamed.csv"))
    assert "a: up to date" in fleet.run()
    fleet.add("a", "2.csv", rows[450:800])
    fleet.add("a", "3.csv", rows[800:])
    assert "a: 500 new samples" in fleet.run()
    stepwise = fleet.table
    assert "a: 1,000 new samples" in fleet.run(out="once")
    figures = ["samples", "soh_low", "soh_high", "resistance_ohm"]
    pd.testing.assert_frame_equal(stepwise[figures], fleet.table[figures], rtol=1e-4)


def test_a_late_log_or_a_new_nameplate_starts_anew_and_a_failure_loses_nothing(fleet, worn):
    second = fleet.add("a", "2.csv", worn[100:200])
    fleet.run()
    fleet.add("a", "1.csv", worn[50:100])
    assert "all 150 samples again, since 1.csv is older" in fleet.run()
    fleet.packs["a"]["cell_capacity_ah"] = 90
    assert "all 150 samples again, since its settings" in fleet.run()
    second.unlink()
    fleet.add("a", "0.csv", worn[:50])
    assert "up to date" in fleet.run() and "Left out 0.csv" in fleet.table.cautions[0]
    fleet.add("a", "3.csv", worn[200:300].drop(columns="cell_2_v"))
    assert "another pack" in fleet.run() and fleet.code == 1
    assert fleet.table.samples[0] == 150 and "from an earlier run" in fleet.table.cautions[0]
    fleet.add("a", "3.csv", worn[200:300])
    assert "a: 100 new samples" in fleet.run()


def test_dask_gives_the_same_table_and_goes_on_from_the_same_folder(fleet, worn):
    distributed = pytest.importorskip("distributed")
    for name in "ab":
        fleet.add(name, "1.csv", worn[:100])
    fleet.run()
    shutil.copytree(fleet.folder / "out", fleet.folder / "dask")
    fleet.add("b", "2.csv", worn[100:150])
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None}
    with distributed.LocalCluster(
        n_workers=1, threads_per_worker=1, processes=False, scheduler_port=0, **local
    ) as cluster:
        said = fleet.run("--scheduler", cluster.scheduler_address, out="dask")
    assert "a: up to date" in said and "b: 50 new samples" in said
    on_dask = fleet.table
    fleet.run("--jobs", "1")
    pd.testing.assert_frame_equal(on_dask, fleet.table)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("packs: {}", "packs"),
        ("packs:\n  a: {logs: x, cell: generic_lfp}", ":2: a: .*give the nameplate"),
        ("packs:\n  a: {log: x}", "did you mean 'logs'"),
        ("packs:\n  a: {logs: x, cell: mine.yaml}", "mine.yaml' is neither"),
        ("defaults: {logs: x, cell: advisor}\npacks: {a: {}, A: {}}", "too like 'a'"),
    ],
)
def test_a_bad_manifest_is_refused_before_any_work(tmp_path, capsys, text, said):
    (tmp_path / "fleet.yaml").write_text(text)
    assert main(["fleet", str(tmp_path / "fleet.yaml"), "--out-dir", str(tmp_path / "out")]) == 2
    assert re.search(said, capsys.readouterr().err) and not (tmp_path / "out").exists()
