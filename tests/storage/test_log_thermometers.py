import numpy as np
import pytest

from cellgraph.storage.logs import lines

NAN = np.nan


def read(opened, names, *rows):
    text = "".join(f"{t},0,3.3,3.3,{row}\n" for t, row in enumerate(rows))
    log = opened(f"Time (s),amps,cell 1,cell 2,{names}\n{text}")
    return log.read().temperature_c[:, 1], " ".join(log.warnings)


@pytest.mark.parametrize(
    "names",
    [
        "Temperature,Battery Temperature",
        "BMS Temp,Pack Temp 1",
        "Ambient Temp,Max Cell Temp",
        "Ambient Temp,jk_bms_temp_sensor_1",
        "Room temperature,Avg Battery Temp",
        "Battery MOSFET temp,Battery temp probe",
    ],
)
def test_the_batterys_own_is_preferred(opened, names):
    assert read(opened, names, "10,25")[0].tolist() == [25]


def test_the_air_stands_in_with_a_warning(opened):
    found_c, warnings = read(opened, "Ambient Temp,Battery Temp", "10,-40")
    assert found_c.tolist() == [10] and "'Ambient Temp' stands in" in warnings


@pytest.mark.parametrize(
    ("names", "rows", "expected_c", "dropped"),
    [
        ("T1,T2", ["20,-30", "21,-30"], [20, 21], "dead probe's temperature in 2 rows"),
        ("T1,T2", ["20,22", "20,-40", "-30,22"], [21, 20, 22], "temperature in 2 rows"),
        ("Cell 1 temp,Cell 2 temp", ["20,-30"], [20], "temperature in 1 row"),
        ("T1 (F),T2 (F)", ["68,-22"], [20], "temperature in 1 row"),
        ("Temp", ["20", "-40", "-40", "20"], [20, NAN, NAN, 20], "temperature in 2 rows"),
        ("Temp", ["-40", "-40"], [NAN, NAN], "temperature in 2 rows"),
        ("T1,T2", ["20,-273", "20,ERR", "20,"], [20] * 3, "impossible temperature in 2 rows"),
        ("T1,T2", ["-28,-30", "-30,-30"], [-29, -30], ""),
        ("temperature_c", ["-30", "-30"], [-30, -30], ""),
    ],
)
def test_dead_probes_are_dropped_and_counted(opened, monkeypatch, names, rows, expected_c, dropped):
    monkeypatch.setattr(lines, "BLOCK", 1)
    found_c, warnings = read(opened, names, *rows)
    assert found_c == pytest.approx(expected_c, nan_ok=True)
    assert dropped in warnings if dropped else not warnings
