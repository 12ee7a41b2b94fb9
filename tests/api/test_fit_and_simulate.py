import numpy as np
import pandas as pd
import pytest

import cellgraph
from cellgraph.cli.main import main


def test_a_frame_with_a_testers_names_gives_the_cell_that_the_command_writes(tmp_path):
    run = cellgraph.simulate("generic_lfp", habit="solar", days=3, sample_period_s=240, use=2.2)
    run.to_frame().drop(columns="unix_s").to_csv(log := tmp_path / "log.csv", index=False)
    words = "--field", log, "--capacity-ah", 3, "-o", tmp_path / "fitted.yaml"
    assert main(["fit", *map(str, words)]) == 0
    named = {"Current [A]": -run["current_a"], "Voltage [V]": run["cell_1_v"]}
    named["Temperature [degC]"] = run["cell_1_c"]
    frame = pd.DataFrame(named, pd.to_datetime(run["unix_s"], unit="s", utc=True))
    cell = cellgraph.fit(field=frame, cell_capacity_ah=3, sign="discharge-positive")
    written, soc = cellgraph.load_cell(tmp_path / "fitted.yaml"), np.linspace(0, 1, 21)
    assert cell.capacity_ah == pytest.approx(written.capacity_ah, rel=1e-3)
    assert cell.ocv_v(soc) == pytest.approx(written.ocv_v(soc), abs=1e-3)


def test_a_load_ends_by_itself_and_the_readings_hold_no_truth():
    load = pd.DataFrame({"time_s": [0, 100, 200], "current_a": [-3, 0, 1.5]})
    run = cellgraph.simulate("generic_nmc", load, cells=2, parallel=2)
    moved_ah = (run.true_soc[-1] - run.true_soc[0]) * run.true_capacity_ah[-1]
    assert run["time_s"][-1] == 300 and moved_ah == pytest.approx(-150 / 3600, rel=0.01)
    assert list(run) == ["time_s", "current_a", "cell_1_v", "cell_2_v", "cell_1_c", "cell_2_c"]


def test_a_cell_as_a_dict_needs_only_its_substance():
    content = cellgraph.load_cell("advisor").to_dict()
    least = {name: content[name] for name in ("capacity_ah", "limits", "ocv", "models")}
    assert cellgraph.simulate(least, "rest").true_capacity_ah[0] == pytest.approx(7, rel=0.1)


@pytest.mark.parametrize(
    ("call", "said"),
    [
        (lambda: cellgraph.fit(), "give the logs"),
        (lambda: cellgraph.fit({}, capacity=3), "did you mean 'capacity_ah'"),
        (lambda: cellgraph.fit({}, chemistry="LTO"), "needs lab tests or a curve"),
        (lambda: cellgraph.fit(ocv_table=[1, 2], capacity_ah=3), "columns soc and ocv_v"),
        (lambda: cellgraph.simulate("advisor", {"time_s": [0, 1]}), "time_s and current_a"),
        (lambda: cellgraph.simulate("advisor", "urbn"), "did you mean 'urban'"),
        (lambda: cellgraph.simulate("advisor", sead=1), "did you mean 'seed'"),
        (lambda: cellgraph.simulate("generic_lfp", habit="solar"), "needs days"),
    ],
)
def test_bad_arguments_are_explained(call, said):
    with pytest.raises(cellgraph.InputError, match=said):
        call()
