"""The current's sign in a log whose format does not state it."""

import numpy as np
import pytest

from cellgraph.storage.logs import lines, open_log

STEPS_A = np.repeat([0.0, -20, 0, 10], 15)
STEADY_A = np.full(60, -20.0)


def table(current_a, written_a, header="Time (s),Current (A),Voltage (V)", gauge=""):
    used_ah = -np.cumsum(current_a) / 360
    gauges = {"": 0 * used_ah, "SOC (%)": (90 - 2 * used_ah).round()}
    gauges |= {"Remaining capacity": 50 - used_ah, "Consumed Ah": -used_ah, "mAh used": used_ah}
    columns = 10 * np.arange(len(current_a)), written_a, 13.2 + 0.005 * current_a, gauges[gauge]
    rows = (",".join(f"{value:g}" for value in row) for row in zip(*columns, strict=True))
    return "\n".join([f"{header},{gauge or 'x'}", *rows])


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("current_a", "gauge"),
    [(STEPS_A, "")]
    + [(STEADY_A, name) for name in ("SOC (%)", "Remaining capacity", "Consumed Ah", "mAh used")],
)
def test_the_voltage_or_a_gauge_shows_it(opened, monkeypatch, current_a, gauge, way):
    monkeypatch.setattr(lines, "BLOCK", 200)
    log = opened(table(current_a, way * current_a, gauge=gauge))
    chunk = log.read()
    assert chunk.current_a.tolist() == current_a.tolist() and chunk.gauges is None
    assert ["is reversed" in warning for warning in log.warnings] == [True] * (way < 0)


def test_a_steady_log_says_that_it_is_unchecked(opened):
    log = opened(table(STEADY_A, -STEADY_A))
    assert log.read().current_a[0] == 20 and "sign is unchecked" in log.warnings[0]


@pytest.mark.parametrize(("current_a", "gauge"), [(STEPS_A, ""), (STEADY_A, "SOC (%)")])
@pytest.mark.parametrize(
    ("header", "options"),
    [("time_s,current_a,voltage_v", {}), ("Time (s),amps,volts", {"sign": "charge-positive"})],
)
def test_a_stated_sign_is_only_warned_of(opened, current_a, gauge, header, options):
    log = opened(table(current_a, -current_a, header, gauge), **options)
    assert log.read().current_a.max() == 20 and "looks reversed" in log.warnings[0]


def test_a_current_without_a_sign_is_not_passed_as_reversed(opened, monkeypatch):
    monkeypatch.setattr(lines, "BLOCK", 200)
    current_a = np.repeat([0.0, -20, 0, 20, 0], 40)
    log = opened(table(current_a, np.abs(current_a)))
    log.read()
    assert "lack a sign" in log.warnings[-1]


def test_the_files_of_a_folder_share_one_sign(tmp_path):
    current_a = np.concatenate([STEADY_A, STEPS_A])
    header, *rows = table(current_a, -current_a).splitlines()
    for name, part in (("a", rows[:60]), ("b", rows[60:])):
        (tmp_path / name).write_text("\n".join([header, *part]))
    assert open_log(tmp_path).read().current_a.tolist() == current_a.tolist()


@pytest.mark.parametrize(("name", "current_a"), [("dischargingCurrentA", -5), ("Charge Amps", 5)])
def test_a_current_of_one_direction(opened, name, current_a):
    log = opened(f"time_s,{name},batteryVoltageV\n0,5,13\n")
    assert log.read().current_a.tolist() == [current_a]
    assert "missing from the count" in log.warnings[0]


def test_a_real_capacity_test(shared):
    log = open_log(shared / "data/packs/overkill_4s/TEST1063.TXT")
    chunk = log.read()
    assert np.trapezoid(chunk.current_a, chunk.time_s) / 3600 == pytest.approx(-91.5, abs=0.2)
    assert np.nanargmin(chunk.voltage_v[-3]) == 3 and "a tenth too high" in log.warnings[0]
    assert len(open_log(shared / "data/packs/overkill_4s").read()) > 1400
