import numpy as np
import pytest

from cellgraph.common.errors import InputError
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.pack import SimulatedPack
from cellgraph.sim.scenario import Scenario, Sensors
from cellgraph.storage.logs.profile import read_profile

EXACT = dict.fromkeys(Sensors.model_fields, 0) | {"current_gain": 1}


def pack(load, **settings):
    scenario = Scenario(load=load, sensors=EXACT, **settings)
    return SimulatedPack(load_cell("advisor"), 3, scenario, read_profile)


def once_through(plant):
    readings = []
    while not plant.load.progress.rounds:
        readings.append(plant.step())
    return [np.array(column) for column in zip(*readings, strict=True)]


def test_any_sample_period_moves_the_same_charge():
    moved = [
        pack("urban", sample_period_s=dt).run(840).samples.charge_ah[-1] for dt in (0.7, 1, 60)
    ]
    assert moved == pytest.approx([moved[0]] * 3)
    assert moved[0] < -0.2


def test_a_drive_ends_when_the_lowest_cell_is_low():
    plant = pack({"kind": "urban", "until_soc": 0.7}, weak_cell=2)
    once_through(plant)
    assert plant.soc.min() == pytest.approx(0.7, abs=1e-3)


def test_cccv_holds_the_highest_cell_and_ends_at_a_small_current():
    plant = pack({"kind": "cccv", "c_rate": 1}, true_soc=0.7, sample_period_s=2)
    _, current_a, voltage_v, *_ = once_through(plant)
    assert current_a[1:100] == pytest.approx(7)
    assert voltage_v[(current_a > 0) & (current_a < 6.99)].max(axis=1) == pytest.approx(
        3.9, abs=1e-5
    )
    assert 0.2 < current_a[-1] < 0.35
    assert 0.99 < plant.soc.max() < 1


def test_a_step_that_is_refused_gives_way_to_the_next():
    plant = pack(["cccv", {"kind": "current", "current_a": -2, "duration_s": 5}])
    plant.charge_limit_a = 0
    assert once_through(plant)[1].tolist() == [0] * 61 + [-2] * 5


def test_a_current_file_holds_each_row_and_plays_once_in_a_sequence(tmp_path):
    path = tmp_path / "pulses.csv"
    path.write_text("time_s;current_a\n100;-1,5\n102;2\n103;9\n103;0,5\n")
    load = [str(path), {"kind": "rest", "duration_s": 2}, {"path": path, "scale": -2, "passes": 2}]
    expected = [0, -1.5, -1.5, 2, 0.5, 0, 0] + [3, 3, -4, -1] * 2
    assert once_through(pack(load))[1] == pytest.approx(expected)


@pytest.mark.parametrize(("unit", "speed"), [("mps", 20), ("kmh", 72), ("mph", 20 / 0.44704)])
def test_a_steady_speed_draws_the_road_load(tmp_path, unit, speed):
    path = tmp_path / "cruise.csv"
    path.write_text(f"time_s,speed_{unit}\n0,{speed}\n10,{speed}\n")
    power_w = (0.01 * 1500 * 9.81 + 0.5 * 1.2 * 0.65 * 20**2) * 20 / 0.88 + 300
    assert pack(path).run(30).samples.current_a[1:] == pytest.approx(-7 * power_w / 16_000)


def test_udds_takes_about_what_a_small_car_needs(shared):
    charge_ah = pack(shared / "data/schedules/udds.csv").run(1369).samples.charge_ah[-1]
    assert 90 < -charge_ah / 7 * 16_000 / 11.99 < 150  # Wh per km


def test_words_with_commas_are_a_sequence():
    assert [step.kind for step in Scenario(load="Urban, rest,cccv").load] == [
        "urban",
        "rest",
        "cccv",
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time_s,current_a\n0,1\n", "two different times"),
        ("time_s,speed_mph\n0,0\n1,-5\n", "between"),
    ],
)
def test_a_useless_file_is_refused(tmp_path, text, message):
    (tmp_path / "load.csv").write_text(text)
    with pytest.raises(InputError, match=f"load.csv.*{message}"):
        pack(tmp_path / "load.csv")
