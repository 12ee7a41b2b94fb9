"""`estimate` on a log that holds several packs."""

import pandas as pd
import pytest

from cellgraph.cli.main import main
from cellgraph.sim.everyday.bank import EverydayBank, Wiring
from cellgraph.sim.everyday.settings import Everyday


@pytest.fixture(scope="module")
def logged():
    """The packs' rows in turn, and the truth at the end."""
    settings = Everyday(cells=2, sample_period_s=60, soc=0.8)
    wiring = Wiring(current_gains=[1.0], worn_pack=0, long_cable=1.5)
    plant, rows = EverydayBank(settings, wiring, [100, 120], 33.0), []
    for _ in range(1300):
        for late_s, (pack, one) in enumerate(zip(("left", "../right"), plant.step(), strict=True)):
            rows.append(
                [1.75e9 + one["time_s"] + late_s, pack, one["current_a"], *one["voltage_v"]]
            )
    columns = ["timestamp", "pack_id", "current_a", "cell_1_v", "cell_2_v"]
    return pd.DataFrame(rows, columns=columns), plant.truth()


def estimate(folder, table, *words):
    table.to_csv(folder / "house.csv", index=False)
    cell = ["--cell", "generic_lfp", "--cell-capacity-ah", "100"]
    return main(
        ["estimate", str(folder / "house.csv"), *cell, "--out-dir", f"{folder}/out", *words]
    )


def test_the_answer_is_the_banks(tmp_path, capsys, logged):
    table, truth = logged
    assert estimate(tmp_path, table, "--pack-ah", "../right=120", "--report", "--jobs", "1") == 0
    said = " ".join(capsys.readouterr().out.split())
    assert "The bank's usable capacity" in said and "220 Ah" in said
    assert "Pack ../right carries" in said
    last = pd.read_csv(tmp_path / "out/house.csv").iloc[-1]
    assert abs(last["pack_soc"] - truth.bank_soc) < min(0.03, 3 * last["pack_soc_std"])
    assert last["current_a"] == pytest.approx(truth.current_a.sum(), abs=0.2)
    assert {path.name for path in (tmp_path / "out/house").iterdir()} == {"left.csv", "right.csv"}
    assert "usable capacity" in (tmp_path / "out/house.html").read_text()


def test_packs_that_share_no_voltage_are_not_added_up(tmp_path, capsys, caplog, logged):
    table = logged[0][:200].copy()
    table.loc[table["pack_id"] == "left", ["cell_1_v", "cell_2_v"]] -= 0.1
    assert estimate(tmp_path, table, "--jobs", "1") == 0
    assert (
        "do not share a voltage" in caplog.text
        and "bank" not in capsys.readouterr().out.replace(str(tmp_path), "")
    )
    assert not (tmp_path / "out/house.csv").exists()


def test_a_size_for_no_pack_is_refused(tmp_path, capsys, logged):
    assert estimate(tmp_path, logged[0][:200], "--pack-ah", "lfet=120") == 2
    assert "did you mean 'left'" in capsys.readouterr().err
