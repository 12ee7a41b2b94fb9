"""A hiccup is no fault, an outage is ridden through, and neither hides a failing pack."""

import numpy as np
import pytest
from flaky_house import FlakyHouse

from cellgraph.bms.guard import Guard
from cellgraph.bms.options import GuardOptions
from cellgraph.bms.readings import SourceReport, Values
from cellgraph.bms.ride_through import STANDING_S, RideThrough
from cellgraph.estimation.cell import load_cell
from cellgraph.sim.everyday.settings import Everyday

CELL = load_cell("generic_lfp").with_capacity(280)


class Gateway:
    """The guard behind a gateway: a sample each second, a round of readings in every fifth."""

    def __init__(self, rest_v=3.29, cells_every_s=5, soc=None, **options):
        self.guard = Guard(CELL, 4, GuardOptions(**options))
        self.ride = RideThrough(13.2, 10.0, None)
        self._rest_v, self._cells_every_s, self._soc = rest_v, cells_every_s, soc
        self.now, self.faults, self.commands = 0, [], []
        self.run(10)

    def run(self, seconds, amps=-10.0, cell_v=None, degrees=22.0, mute=False, **source):
        for _ in range(seconds):
            volts = np.full(4, self._rest_v + 5e-4 * amps + self.now % 7 * 1e-4)
            volts[2] = volts[2] if cell_v is None else cell_v + self.now % 7 * 1e-4
            if self.now % 5 == 0 and not mute:
                self._round = amps, np.array([degrees]), volts.sum(), self.now
            if self.now % self._cells_every_s == 0 and not mute:
                self._cells = volts, np.full(4, float(self.now))
            (amps_read, degrees_read, pack_v, at), (cells, cells_at) = self._round, self._cells
            lost = np.nan if source.get("lost") else 1.0
            times = Values(at, at, cells_at, np.array([at]))
            sample, alerts = self.guard.check(
                *(1.0, amps_read * lost, cells * lost, degrees_read * lost),
                pack_v=pack_v * lost,
                source=SourceReport(time_s=self.now, read_s=times, **source),
            )
            self.faults += [alert.code for alert in alerts if alert.active]
            block = self._soc and {"fields": ["soc", "soc_std"], "values": np.c_[[self._soc] * 4].T}
            self.commands.append(self.guard.command(sample, block))
            self.ride.take(self.commands[-1], self.now)
            self.told = self.ride.allowance(self.now, False, 13.1)
            self.now += 1
        return self.commands[-1]

    @property
    def least_a(self):
        return min(command["discharge_limit_a"] for command in self.commands)


@pytest.mark.parametrize(
    "once",
    [
        *({"cell_v": volts} for volts in (np.nan, 0.0, 65.535, 1.9, 3.9)),
        *({"degrees": degrees} for degrees in (np.nan, 85.0, -40.0)),
    ],
)
def test_one_bad_reading_changes_nothing_but_one_that_lasts_stops_the_pack(once):
    gateway = Gateway()
    gateway.run(5, **once)
    assert gateway.run(20)["charge_allowed"] and gateway.least_a > 80 and gateway.faults == []
    command = gateway.run(30, **once)
    assert gateway.faults and not (command["charge_allowed"] and command["discharge_allowed"])


@pytest.mark.parametrize("wild", [{"degrees": 85.0}, {"cell_v": 1.9}])
@pytest.mark.parametrize("before", [True, False])
def test_a_wild_reading_at_the_edge_of_an_outage_is_not_believed(wild, before):
    gateway = Gateway()
    gateway.run(1, **wild if before else {})
    gateway.run(40, mute=True)
    gateway.run(99, lost=True)
    gateway.run(5, **{} if before else wild)
    assert gateway.run(20)["discharge_allowed"]
    assert all(code.startswith("invalid_") for code in gateway.faults)


def test_a_reading_just_beyond_a_limit_must_come_twice():
    gateway = Gateway(rest_v=2.6)
    gateway.run(5, cell_v=2.45)
    assert gateway.faults == []
    gateway.run(1, cell_v=2.45)
    assert gateway.faults == ["under_voltage"]


@pytest.mark.parametrize("amps", [-150.0, -700.0])
@pytest.mark.parametrize("begins_s", [10, 45])
def test_a_kettle_between_slow_cell_readings_is_no_fault(begins_s, amps):
    gateway = Gateway(cells_every_s=60)
    gateway.run(begins_s)
    gateway.run(20, amps)
    gateway.run(120)
    assert gateway.faults == [] and gateway.least_a > 80


def test_a_lost_source_stops_the_pack_and_leaves_the_alert_to_the_sensor():
    gateway = Gateway()
    assert gateway.run(2, lost=True)["discharge_allowed"]
    command = gateway.run(60, lost=True)
    assert command["blind"] and not (command["discharge_allowed"] or gateway.told.discharge_a)
    assert gateway.run(5)["discharge_limit_a"] > 80 and gateway.faults == []


def test_what_the_bms_forbids_is_never_allowed():
    gateway = Gateway(ride_through_s=600)
    command = gateway.run(1, charge_limit_a=0.0, discharge_limit_a=20.0)
    assert not command["charge_allowed"] and command["discharge_limit_a"] == 20
    gateway.run(60, lost=True)
    assert gateway.told.charge_a == 0 < gateway.told.discharge_a <= 20


@pytest.mark.parametrize("soc", [None, (0.5, 0.2), (0.5, 0.01)])
def test_blind_the_limits_are_reduced_for_a_time(soc):
    gateway = Gateway(ride_through_s=600, soc=soc)
    normal_a = gateway.run(60)["discharge_limit_a"]
    assert not gateway.run(590, lost=True)["discharge_allowed"]
    assert 40 < gateway.told.discharge_a <= normal_a and gateway.told.discharge_a <= 140
    gateway.run(15, lost=True)
    assert gateway.told.discharge_a == gateway.told.charge_a == 0


@pytest.mark.parametrize(
    ("rest_v", "soc", "way"),
    [
        (2.9, None, "discharge"),
        (2.8, (0.5, 0.01), "discharge"),
        (3.25, (0.05, 0.01), "discharge"),
        (3.45, None, "charge"),
    ],
)
def test_near_an_end_nothing_flows_blind_towards_it(rest_v, soc, way):
    gateway = Gateway(rest_v, soc=soc, ride_through_s=600)
    assert gateway.commands[-1][f"{way}_limit_a"] > 0
    gateway.run(5, lost=True)
    assert getattr(gateway.told, f"{way}_a") == 0 < gateway.told.charge_a + gateway.told.discharge_a


def test_all_that_may_flow_blind_fits_the_reserve():
    gateway = Gateway(soc=(0.12, 0.01), rest_v=3.22, ride_through_s=1200)
    reserve_ah, moved_ah = gateway.run(60)["discharge_reserve_ah"], 0.0
    for _ in range(119):
        gateway.run(10, lost=True)
        moved_ah += gateway.told.discharge_a * 10 / 3600
    assert 0.9 * reserve_ah < moved_ah + gateway.told.discharge_a * STANDING_S / 3600 <= reserve_ah
    assert reserve_ah < (0.12 - 0.03) * 280


@pytest.mark.parametrize("first", ["fault", "blindness"])
def test_riding_through_lifts_no_fault(first):
    gateway = Gateway(ride_through_s=600)
    if first == "blindness":
        gateway.run(30, cell_v=np.nan)
        assert gateway.told.discharge_a > 0
    gateway.run(15, cell_v=np.nan if first == "blindness" else None, degrees=70.0)
    gateway.run(30, lost=True)
    assert "over_temperature" in gateway.faults and gateway.told.discharge_a == 0


@pytest.mark.parametrize(("off_s", "rides"), [(10, True), (700, False), (np.inf, False)])
def test_a_restart_goes_on_with_what_is_left(off_s, rides):
    gateway, later = Gateway(ride_through_s=600), RideThrough(13.2, 10.0, None)
    later.resume(gateway.ride.checkpoint(gateway.now), 0.0, off_s)
    assert (later.allowance(0.0, True, 13.1).discharge_a > 0) == rides


@pytest.mark.parametrize(
    ("soc", "habit"), [(0.6, {}), (0.97, {"supply": 3}), (0.05, {"use": 3, "supply": 0.3})]
)
def test_days_behind_a_flaky_link(soc, habit):
    """benchmarks/flaky_week.py runs weeks of it, with the estimator."""
    settings = Everyday(cells=4, soc=soc, lowest_soc=0, sample_period_s=20, **habit)
    seen = FlakyHouse(settings, outages_per_day=40, restarts_per_day=20).run(18)
    assert min(seen.outages, seen.restarts, seen.bad_values) > 5 and seen.blind_s > 3600
    assert seen.dark_s == 0 and seen.faults == set()
    assert 0 <= seen.soc[0] <= seen.soc[1] <= 1 and 2.5 < seen.volts[0] <= seen.volts[1] < 3.65
