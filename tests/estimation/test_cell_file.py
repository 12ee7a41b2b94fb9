from dataclasses import replace

import pytest
from circuits import cell_for

import cellgraph
from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell, save_cell, shipped_cells
from cellgraph.estimation.options import Options


@pytest.mark.parametrize("name", shipped_cells())
def test_shipped_cells_survive_a_round_trip(name, tmp_path):
    cell = load_cell(name)
    save_cell(cell, tmp_path / "cell.yaml")
    again = load_cell(tmp_path / "cell.yaml")
    assert (again, again.fingerprint) == (cell, cell.fingerprint)
    assert cell.limits.min_voltage_v < cell.ocv_v(0.1) < cell.ocv_v(1) <= cell.limits.max_voltage_v


def test_size_scales_resistance_and_limits():
    cell = cell_for("advisor")
    double = cell.with_capacity(14.0)
    assert double.resistance_ohm(0.5, 25, 10) == pytest.approx(cell.resistance_ohm(0.5, 25, 10) / 2)
    assert double.limits.max_charge_a == 2 * cell.limits.max_charge_a
    assert double.limits.max_voltage_v == cell.limits.max_voltage_v
    assert double.fingerprint != cell.fingerprint == replace(cell, name="other").fingerprint


def test_a_worn_cells_file_keeps_its_nameplate_beside_its_capacity(tmp_path):
    path = tmp_path / "worn.yaml"
    save_cell(replace(load_cell("generic_nmc").with_capacity(80), rated_ah=100), path)
    rest = {"time_s": range(100), "current_a": [0] * 100, "voltage_v": [3.7] * 100}
    assert cellgraph.estimate(rest, path, cell_capacity_ah=100).capacity_ah[-1] == pytest.approx(80)
    double = load_cell(path).in_parallel(2)
    assert (double.capacity_ah, double.nameplate_ah) == (160, 200)
    assert load_cell(path).with_nameplate(50).capacity_ah == 40


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("version: 1", "version: 99", r"cell.yaml:1: .*not 99"),
        ("capacity_ah: 7.0", "capacity_ah: -7", r"cell.yaml:\d+: .*capacity_ah"),
        ("re_ohm:", "re_ohms:", r"cell.yaml:\d+: .*did you mean 're_ohm'"),
        ("model: advisor", "model: arx", r"cell.yaml:\d+: .*no parameters for the model 'arx'"),
        ("  advisor:", "  advsor:", r"cell.yaml:\d+: .*did you mean 'advisor'"),
        ("3.9]", "3.0]", r"cell.yaml:\d+: .*must rise with soc"),
        ("min_voltage_v: 2.7", "min_voltage_v: 5", "must be below max_voltage_v"),
    ],
)
def test_a_wrong_file_gets_its_line_and_the_fix(old, new, message, tmp_path):
    path = tmp_path / "cell.yaml"
    save_cell(load_cell("advisor_linear"), path)
    path.write_text(path.read_text(encoding="utf-8").replace(old, new), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        load_cell(path)


def test_a_misspelt_name_gets_the_likely_one():
    with pytest.raises(InputError, match="did you mean 'advisor'"):
        load_cell("adviser")


def test_shipped_names_may_be_in_any_letter_case(tmp_path):
    cell, path = load_cell("Generic_LFP"), tmp_path / "cell.yaml"
    save_cell(cell, path)
    path.write_text(path.read_text().replace("model: rc", "model: RC").replace("  rc:", "  Rc:"))
    assert load_cell(path) == cell
    assert Options(estimator="PF", model="Mine:Model") == Options(
        estimator="pf", model="Mine:Model"
    )
    assert Options(model="Mine:Model").model == "Mine:Model"
