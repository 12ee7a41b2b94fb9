"""The examples of docs/engineer/python.md and the README, run as they are written."""

import re
import subprocess
import sys
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import pytest
from graph import Launch

import cellgraph

ROOT = Path(__file__).resolve().parents[2]
PAGE = (ROOT / "docs/engineer/python.md").read_text()
CELLS = 3


def blocks(text, language="python"):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.DOTALL | re.MULTILINE)


def section(heading):
    return PAGE.split(f"\n## {heading}\n")[1].split("\n## ")[0]


def launch_example(heading, stem, folder, **arguments):
    (folder / f"{stem}.py").write_text(*blocks(section(heading)))
    (folder / f"{stem}.yaml").write_text(*blocks(section(heading), "yaml"))
    return Launch(f"{stem}.yaml", cwd=folder, **arguments)


@contextmanager
def printed_by(code, *words):
    command = [sys.executable, "-u", "-c", code, *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as script:
        try:
            yield script.stdout
        finally:
            script.kill()


def reads_every_cell(lines):
    """Each line has a cell's number first, and then a number that is its estimate."""
    seen = set()
    for line in lines:
        cell, estimate, *_ = re.findall(r"\d+(?:\.\d+)?", line)
        assert float(estimate) > 0
        seen.add(int(cell))
        if seen == set(range(1, CELLS + 1)):
            return True
    return False


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("example")
    with launch_example("Your own node", "spread", folder, cells=CELLS, speed=10) as run:
        run.wait_for("pack/state")
        yield run


def test_the_page_names_exactly_what_is_public():
    assert sorted(re.findall(r"^\| `(\w+)`", PAGE.split("\n## ")[0], re.M)) == cellgraph.__all__
    assert all(getattr(cellgraph, name) for name in [*cellgraph.__all__, "__version__"])
    assert not hasattr(cellgraph, "PackEstimator")


def test_importing_the_package_loads_nothing_heavy():
    code = "import sys, cellgraph; print({'numpy', 'numba', 'zmq', 'pydantic'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_estimate_and_cell_examples(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rows = "".join(f"{second},0,3.6,4.0\n" for second in range(50))
    Path("pack.csv").write_text(f"time_s,current_a,cell_1_v,cell_2_v\n{rows}")
    names = {}
    for heading in "Estimate", "Sample by sample", "Cells", "Simulate":
        for code in blocks(section(heading)):
            exec(code, names)
    cell, soc = names["cell"], names["table"].soc.to_numpy()[-2:]
    assert cell.ocv_v(soc) == pytest.approx([3.6, 4.0], abs=0.03)
    assert names["result"].capacity_ah[-1] == pytest.approx(5)
    assert cell.ocv_v(0.5) > 3 > cellgraph.load_cell("lto.yaml").limits.max_voltage_v
    assert names["now"].soc[0] < 0.6 < names["now"].soc[1]
    assert set(names["bench"]["current_a"].round()) == {-20, 0, 5}
    assert names["home"].true_capacity_ah[0] == pytest.approx(0.95 * 280, rel=0.03)


def test_from_a_data_frame_through_fit_estimate_and_predict_to_a_plot(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    exec(*blocks(section("From a data frame to a prediction")), names := {})
    result, drive, left = names["result"], names["drive"], names["left"]
    assert (abs(result.soc - drive.true_soc) < 3 * result.soc_std)[-1].all()
    assert abs(result.soc - drive.true_soc)[-1].max() < 0.03
    true_s = 3600 * (drive.true_soc * drive.true_capacity_ah)[-1].min() / 1.5
    assert abs(left.time_s - true_s) < 3 * left.time_std_s < 0.4 * true_s
    assert Path("drive.png").read_bytes().startswith(b"\x89PNG")
    assert "held-out" in names["cell"].summary and names["cell"].plot().axes


def test_a_filters_maths_works_cell_by_cell_and_is_explained_otherwise():
    (code,) = blocks(section("Maths in your own filter"))
    exec(code, names := {"__name__": "notebook"})
    run = cellgraph.simulate("advisor", "urban", duration_s=900, true_soc=0.8)
    found = cellgraph.estimate(run, "advisor", estimator=names["Smooth"], initial_soc=0.6)
    assert found.soc[-1] == pytest.approx(run.true_soc[-1], abs=0.03)

    class Whole(names["Filter"]):
        @staticmethod
        def step(s):
            s.x[0] += np.tanh(s.y[0])

    with pytest.raises(cellgraph.InputError, match=r"np.tanh\(s.y\[0\]\)`: tanh.*lane") as error:
        cellgraph.estimate(run, "advisor", estimator=Whole)
    assert "\n" not in str(error.value)


def test_subscribe_example(run):
    (code,) = blocks(section("Subscribe"))
    code = code.replace('"cell/*/soc"', f'"cell/*/soc", endpoint="{run.endpoint}"')
    with printed_by(code) as lines:
        assert reads_every_cell(lines)


def test_the_readmes_subscriber_needs_only_pyzmq_and_msgpack(run):
    code = blocks((ROOT / "README.md").read_text())[0]
    imports = " ".join(re.findall(r"^(?:import|from) (.*)", code, re.M))
    assert set(re.findall(r"\w+", imports)) <= {"sys", "zmq", "msgpack"}
    with printed_by(code, run.endpoint) as lines:
        assert reads_every_cell(lines)


def test_node_example(run):
    run.subscriber("pack/spread")
    first = run.wait_for("pack/spread")
    state = run.wait_for("pack/state", lambda state: state["seq"] >= first["seq"] + 1)
    message = run.wait_for("pack/spread", lambda message: message["seq"] == state["seq"])
    assert message["spread"] == max(state["soc"]) - min(state["soc"])
    assert message["wide"] == (message["spread"] > 0.02)


def test_sensor_example(tmp_path):
    with launch_example("Your own sensor", "bench", tmp_path) as run:
        higher, lower = run.wait_for("pack/state", lambda state: state["seq"] >= 3)["soc"]
        assert 0.2 < lower < higher < 0.7
