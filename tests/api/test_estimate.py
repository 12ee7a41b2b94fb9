import numpy as np
import pandas as pd
import pytest

import cellgraph

CELL = "generic_nmc"
TRUE_SOC = np.array([0.8, 0.5])


@pytest.fixture(scope="module")
def data():
    """Two cells under discharge pulses, as a voltage source behind a resistor."""
    cell = cellgraph.load_cell(CELL)
    time_s = np.arange(600.0)
    current_a = np.where(time_s % 60 >= 40, -0.3 * cell.capacity_ah, 0.0)
    soc = TRUE_SOC + np.cumsum(current_a)[:, None] / 3600 / cell.capacity_ah
    voltage_v = cell.ocv_v(soc) + current_a[:, None] * cell.resistance_ohm(soc, 25.0, 10.0)
    return {"time_s": time_s, "current_a": current_a, "voltage_v": voltage_v, "temperature_c": 25}


@pytest.fixture
def frame(data):
    cells = {f"cell_{n}_v": data["voltage_v"][:, n - 1] for n in (2, 1)}
    return pd.DataFrame(data | cells | {"voltage_v": data["voltage_v"].sum(axis=1)})


def test_finds_each_cells_charge_from_a_wrong_start(data):
    result = cellgraph.estimate(data, CELL, initial_soc=0.65)
    assert result.soc.shape == (600, 2)
    assert result.soc[-1] == pytest.approx(TRUE_SOC - 0.3 * 200 / 3600, abs=0.04)


def test_arrays_frames_and_files_agree(data, frame, tmp_path):
    expected = cellgraph.estimate(data, CELL).soc
    frame.drop(columns="voltage_v").to_csv(tmp_path / "pack.csv", index=False)
    elapsed = pd.to_timedelta(frame.time_s, unit="s")
    forms = (
        frame,
        frame.convert_dtypes(),
        frame.assign(time_s=elapsed),
        frame.assign(time_s=pd.Timestamp("2024-05-01", tz="Europe/Oslo") + elapsed),
        {name: np.asarray(values).tolist() for name, values in data.items()},
        tmp_path / "pack.csv",
    )
    for form in forms:
        assert cellgraph.estimate(form, CELL).soc == pytest.approx(expected, abs=1e-9)


def test_a_frames_further_columns_are_read_as_a_files_are(frame):
    cold = frame.assign(temperature_c=-5.0)
    named = cold.rename(columns={"temperature_c": "Temperature [degC]"}).assign(note="x")
    expected = cellgraph.estimate(cold, CELL).soc
    assert cellgraph.estimate(named, CELL).soc == pytest.approx(expected, abs=1e-9)


def test_the_table_has_a_row_per_sample_and_cell(frame):
    result = cellgraph.estimate(frame, cellgraph.load_cell(CELL))
    table = result.to_frame()
    assert list(table)[:6] == ["time_s", "cell", "soc", "soc_std", "capacity_ah", "capacity_std_ah"]
    assert table[table.cell == 2].soc.tolist() == result.soc[:, 1].tolist()


def test_parallel_cells_share_the_current(data):
    single = cellgraph.estimate(data, CELL)
    triple = cellgraph.estimate(data | {"current_a": 3 * data["current_a"]}, CELL, parallel=3)
    assert triple.capacity_ah[0] == pytest.approx(3 * single.capacity_ah[0])
    assert triple.soc == pytest.approx(single.soc, abs=0.005)


def test_missing_readings_are_bridged_and_the_input_is_left_alone(frame):
    frame = frame.convert_dtypes()
    frame.loc[100:120, ["cell_1_v", "current_a"]] = pd.NA
    before = frame.copy()
    assert np.isfinite(cellgraph.estimate(frame, CELL).soc).all()
    assert frame.equals(before)


def test_a_reversed_current_is_reported(data, caplog):
    cellgraph.estimate(data, CELL)
    assert not caplog.text
    cellgraph.estimate(data | {"current_a": -data["current_a"]}, CELL)
    assert "positive when charging" in caplog.text


@pytest.mark.parametrize(
    ("column", "spoil", "words"),
    [
        ("voltage_v", lambda v: v.T, "a row per sample"),
        ("voltage_v", lambda v: 1000 * v, "millivolts"),
        ("voltage_v", lambda v: v.sum(axis=1), "each series cell's own voltage"),
        ("voltage_v", lambda v: v * np.nan, "only NaN"),
        ("voltage_v", lambda v: [[3.7], [3.7, 3.8]], "must be numbers"),
        ("current_a", lambda i: i[1:], r"current_a has shape \(599,\)"),
        ("current_a", lambda i: ["1,5"] * 600, "must be numbers"),
        ("time_s", lambda t: t % 100, "goes back from 99 to 0 in row 100"),
        ("time_s", lambda t: np.where(t == 7, np.inf, t), "row 7"),
        ("time_s", lambda t: [], "one value per sample"),
        ("temperature_c", lambda c: 298.15, "not K"),
        ("temperature_c", lambda c: [25, 26, 27], "give one number"),
    ],
)
def test_bad_columns_are_explained(data, column, spoil, words):
    with pytest.raises(cellgraph.InputError, match=words):
        cellgraph.estimate(data | {column: spoil(data[column])}, CELL)


def test_bad_arguments_are_explained(data, frame):
    for words, arguments in {
        "no 'cell_2_v'": {"data": frame.rename(columns={"cell_2_v": "cell_9_v"})},
        "current": {"data": frame.rename(columns={"current_a": "x"})},
        "data frame": {"data": data["voltage_v"]},
        "did you mean 'generic_nmc'": {"cell": "generic_ncm"},
        "did you mean 'initial_soc'": {"inital_soc": 0.5},
        "initial_soc.*80": {"initial_soc": 80},
        "parallel.*0": {"parallel": 0},
    }.items():
        with pytest.raises(cellgraph.InputError, match=words):
            cellgraph.estimate(**({"data": data, "cell": CELL} | arguments))
