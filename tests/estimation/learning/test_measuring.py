"""What is counted, what the owner has tested, and the pack against its own past."""

import math
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from circuits import samples_of
from everyday import DAY_S, LFP, pack_log

import cellgraph
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import unknowns
from cellgraph.estimation.learning.discharges import Discharges
from cellgraph.estimation.learning.past_curves import PastCurves
from cellgraph.estimation.learning.prior import Prior
from cellgraph.estimation.learning.registration import Curve
from cellgraph.estimation.models.plant import Plant
from cellgraph.offline.report.summary import summary_table

PACK = {"cell_capacity_ah": 100}
JUNE_1_2026_S = 1_780_315_200


def counted(current_a, voltage_v=3.2, time_s=None):
    time_s = 60.0 * np.arange(len(current_a)) if time_s is None else time_s
    discharges = Discharges(LFP)
    samples = samples_of(time_s, np.array(current_a, float), voltage_v + 0 * time_s)
    discharges.add(samples, JUNE_1_2026_S + time_s[-1])
    return discharges.deepest


def test_the_deepest_discharge_has_its_charge_energy_date_and_voltage():
    deepest = counted([0] + [-10] * 120 + [30] * 30 + [-20] * 90 + [2] * 5 + [-20] * 30 + [50] * 9)
    assert deepest.ah == pytest.approx(40 - 10 / 60, abs=0.35)
    assert deepest.wh == pytest.approx(3.2 * deepest.ah)
    assert (deepest.end_v, deepest.whole) == (3.2, False)
    assert deepest.unix_s == JUNE_1_2026_S + 60 * 275


def test_neither_a_gap_nor_an_offset_adds_to_a_discharge():
    time_s = 60.0 * np.arange(240) + DAY_S * (np.arange(240) >= 120)
    assert counted([-10] * 240, time_s=time_s).ah == pytest.approx(20, abs=0.3)
    assert counted([-0.3] * 50_000) is None


def worn_cell_log(glitch=False):
    """A cell of 36 Ah, from a tapered charge to its cut-off."""
    current_a = np.r_[np.full(20, 0.5), np.full(2000, -18.0)]
    voltage_v = Plant(LFP.with_capacity(36).build(), 0.998).run(np.full(2020, 10.0), current_a)[
        :, 0
    ]
    voltage_v[:20], end = 3.55, 400 if glitch else int(np.argmax(voltage_v < 2.5)) + 1
    voltage_v = np.r_[voltage_v[: end - 1], 2.45, np.full(40, 3.2 if glitch else 2.8)]
    current_a = np.r_[current_a[:end], np.zeros(40)]
    return {"time_s": 10.0 * np.arange(end + 40), "current_a": current_a, "voltage_v": voltage_v}


def test_a_discharge_from_full_to_empty_is_the_capacity_whatever_the_nameplate():
    got = cellgraph.estimate(worn_cell_log(), "generic_lfp", **PACK)
    assert got.capacity_ah[-1, 0] == pytest.approx(36, rel=0.04)
    assert "from full to empty" in got.health().sentences["Measured"]
    assert got.health().above_80_percent is False


def test_one_false_reading_is_no_empty_cell():
    health = cellgraph.estimate(worn_cell_log(glitch=True), "generic_lfp", **PACK).health()
    assert not health.deepest_discharge.whole


@pytest.mark.parametrize("gain", [1.0, 1.2])
def test_the_owners_test_is_believed_and_calibrates_a_sensor_that_surely_disagrees(gain):
    log = pack_log(
        8, use=2.2 if gain > 1 else 0.6, capacity=0.85, lowest_soc=0.05 if gain > 1 else 0.6
    )
    frame, true_ah = pd.DataFrame(log.columns()), log.capacity_ah[-1].min()
    frame["current_a"] *= gain
    estimator = cellgraph.Estimator("generic_lfp", 4, **PACK)
    estimator.run(frame[:8000], tested_ah=true_ah)
    later, health = estimator.run(frame[8000:]), estimator.health()
    assert health.learnt and "your test" in health.sentences["Measured"]
    np.testing.assert_allclose(later.capacity_ah[-1], log.capacity_ah[-1], rtol=0.035)
    assert np.sqrt(np.mean((later.soc - log.soc[8000:]) ** 2)) < 0.03
    assert ("current_gain" in {one["code"] for one in health.warnings}) == (gain > 1)


@pytest.mark.parametrize(("chemistry", "cell"), [("nmc", "generic_lfp"), ("lfp", "generic_nmc")])
def test_a_wrong_chemistry_gets_a_caution_and_no_figure_anywhere(chemistry, cell):
    log = pack_log(3, chemistry=chemistry, cells=2, sample_period_s=240, use=1.0)
    got = cellgraph.estimate(pd.DataFrame(log.columns()), cell, **PACK)
    health, (names, rows) = got.health(), summary_table(got._digest)
    assert list(health.sentences) == ["Caution", "Capacity"] and "No figure" in str(health)
    assert math.isnan(health.soh) and np.isnan(rows[:, names.index("soh")]).all()


@pytest.mark.parametrize("lithium", [False, True])
def test_the_fade_is_found_from_the_charge_between_fixed_voltages(lithium):
    """The curves are of another make than the generic one, and each has an error of its own."""
    past, random, z = PastCurves(Prior(LFP)), np.random.default_rng(0), unknowns.KNOTS
    solution = SimpleNamespace(shared=np.zeros(unknowns.SHARED), own=np.zeros((1, unknowns.OWN)))
    rows = SimpleNamespace(pack=np.zeros((2, column.COLUMNS)), now=np.zeros(column.NOW))
    for day in range(10, 365, 10):
        rows.pack[:, column.HOURS] = 24 * max(day - 20, 0), 24 * day
        rows.now[column.HOURS], lost = 24 * day, 0.04 * (day - 10) / 365 + random.normal(0, 0.005)
        soc = np.where(z < 0.9, z - lost, z) if lithium else 1 + (z - 1) / (1 - lost)
        curve = Curve(LFP.ocv_v(soc.clip(0) ** 1.1), np.zeros(0), (0.08, 1.0), 25.0, math.nan)
        past.add(rows, solution, curve, SimpleNamespace(size=1.0))
        assert math.isnan(past.fade(rows)[0]) == (day < 28)
    rate, std = past.fade(rows)
    assert abs(rate - 0.04) < 3 * std < 0.035


def test_hourly_means_from_home_assistant_name_the_weak_cell_and_blame_no_other(tmp_path):
    log = pack_log(14, weak_cell=2, use=2.2)
    frame = pd.DataFrame(log.columns())
    means = frame.groupby(frame.time_s // 3600 * 3600).mean()
    means.index = pd.to_datetime(means.index, unit="s", utc=True).rename("last_changed")
    names = {f"cell_{n}_v": f"sensor.bms_cell_voltage_{n}" for n in range(1, 5)}
    names["current_a"] = "sensor.bms_current"
    table = means[list(names)].rename(columns=names)
    table = table.melt(var_name="entity_id", value_name="state", ignore_index=False).reset_index()
    table[["entity_id", "state", "last_changed"]].to_csv(tmp_path / "history.csv", index=False)
    got = cellgraph.estimate(tmp_path / "history.csv", "generic_lfp", **PACK)
    assert got.health().weak_cells == [2]
    assert {alert["cell"] for alert in got.alerts} <= {2}
    bound_ah = 3 * got.capacity_std_ah[-1]
    assert (abs(got.capacity_ah[-1] - log.capacity_ah[-1]) < bound_ah).all() and bound_ah.max() < 8


def test_a_log_that_ends_at_the_cut_off_has_measured_the_capacity_too():
    got = cellgraph.estimate(pd.DataFrame(worn_cell_log())[:-40], "generic_lfp", **PACK)
    health = got.health()
    assert health.learnt
    assert 0.995 < health.usable_capacity_ah / health.deepest_discharge.ah < 1.05
