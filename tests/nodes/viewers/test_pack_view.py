import io
import json
import math
from datetime import datetime

import numpy as np
import pytest
from rich.console import Console
from viewing import JUNE_S, Clock, dated, fault, feed, public, sample, status

from cellgraph.common.jsonable import jsonable as plain
from cellgraph.nodes.viewers.pack_view import EVENTS, TopicCache
from cellgraph.nodes.viewers.terminal_text import live_view, plain_line


@pytest.fixture
def clock():
    return Clock()


@pytest.fixture
def latest(clock):
    return TopicCache(clock)


def test_arrays_and_plain_messages_give_the_same_view(clock):
    messages = sample()
    messages["pack/state"]["soc_std"][1] = np.nan
    inside, outside = TopicCache(clock), TopicCache(clock)
    feed(inside.add, messages)
    feed(outside.add, public(messages))
    assert plain(vars(inside.view())) == plain(vars(outside.view()))
    assert plain(outside.view().cells["soc_std"]) == [0.004, None, 0.004, 0.004]
    assert outside.view().cells["soh"][2] == 0.8


def test_an_empty_view_is_valid_json_and_not_live(latest):
    view = latest.view()
    assert not view.live
    assert json.loads(json.dumps(plain(vars(view)), allow_nan=False))["pack"]["soc"] is None


def test_truth_is_of_the_estimates_sample_though_it_runs_ahead(latest):
    for seq in range(300):
        latest.add("pack/truth", sample(seq, period_s=60)["pack/truth"])
    latest.add("pack/state", sample(10, period_s=60)["pack/state"])
    cells = latest.view().cells
    assert cells["true_soc"] - cells["soc"] == pytest.approx(0.002)


def test_stopped_estimates_become_unknown_while_measurements_go_on(latest, clock):
    feed(latest.add, sample(0))
    for seq in range(1, 6):
        clock.now = seq
        latest.add("pack/measurement", sample(seq)["pack/measurement"])
    view = latest.view()
    assert view.live and "pack/state" in view.stale
    assert np.isnan(view.cells["soc"]).all() and np.isfinite(view.cells["voltage_v"]).all()
    assert latest.view(keep_stale=True).pack["soc"] == 0.75


def test_old_estimates_that_the_guard_repeats_are_not_taken_for_new(latest, clock):
    feed(latest.add, sample(0) | fault("estimates_stale", 0, severity="warning"))
    assert latest.view().live and math.isnan(latest.view().pack["soc"])
    feed(latest.add, fault("estimates_stale", 0, active=False))
    assert latest.view().pack["soc"] == 0.75
    clock.now = 10  # the sensor falls silent
    feed(latest.add, {topic: sample(0)[topic] for topic in ("pack/state", "pack/command")})
    pack = latest.view().pack
    assert math.isnan(pack["soc"]) and pack["charge_allowed"] is False


def test_a_slow_sensor_is_given_three_of_its_periods_and_an_outage_teaches_nothing(latest, clock):
    for seq, clock.now in enumerate([0, 60, 120, 180, 9000]):
        feed(latest.add, sample(seq))
    clock.now = 9000 + 179
    assert latest.view().live
    clock.now = 9000 + 181
    assert not latest.view().live


@pytest.mark.parametrize(("flags", "expected"), [([0, 1, 1, 0], 3), ([0] * 4, 0), ([], None)])
def test_the_weak_cell_is_the_smallest_that_is_significantly_so(latest, flags, expected):
    messages = sample()
    messages["pack/state"]["significantly_weak"] = flags
    feed(latest.add, messages)
    assert plain(latest.view().pack["weak_cell"]) == expected
    Console(file=(text := io.StringIO()), width=120).print(live_view(latest.view(), 10))
    assert text.getvalue().count("weak") == sum(flags)


@pytest.mark.parametrize(("series", "whole_v"), [(16, None), (1, 60.8)])
def test_a_mean_cell_is_multiplied_back_to_the_packs_voltage(series, whole_v):
    latest, messages = TopicCache(series=series), sample(cells=1)
    messages["pack/measurement"]["pack_voltage_v"] = whole_v
    feed(latest.add, messages)
    assert latest.view().pack["voltage_v"] == pytest.approx(16 * 3.8)


def test_a_dead_channel_leaves_the_pack_voltage_unknown(latest):
    messages = sample()
    messages["pack/measurement"]["voltage_v"][0] = np.nan
    messages["pack/measurement"]["temperature_c"] = np.array([20.0, 31.0])
    feed(latest.add, messages)
    view = latest.view()
    assert math.isnan(view.pack["voltage_v"]) and view.pack["min_cell_voltage_v"] > 3.7
    assert view.pack["max_temperature_c"] == 31 and np.isnan(view.cells["temperature_c"]).all()


def test_a_repeated_fault_is_one_event_and_the_log_is_bounded(latest):
    for messages in (fault("drift", 1, severity="warning"), fault(), fault()):
        feed(latest.add, messages)
    assert [one["code"] for one in latest.view().faults] == ["over_voltage", "drift"]
    assert len(latest.view().events) == 2
    for turn in range(201):
        feed(latest.add, fault(active=turn % 2 == 1))
    assert [one["code"] for one in latest.view().faults] == ["drift"]
    assert len(latest.view().events) == EVENTS


def test_a_new_launch_leaves_nothing_of_the_last(latest):
    feed(latest.add, sample(100, cells=8) | fault() | status("soc_8"))
    feed(latest.add, sample(0, cells=3))
    view = latest.view()
    assert (view.count, view.faults, view.nodes) == (3, [], [])


def test_a_node_that_stops_reporting_is_silent_unless_it_finished(latest, clock):
    feed(latest.add, status("guard") | status("sensor", "finished"))
    clock.now = 11
    assert [node["health"] for node in latest.view().nodes] == ["silent", "finished"]


@pytest.mark.parametrize(("launched", "codes"), [(True, ["over_voltage"]), (False, [])])
def test_faults_outlast_a_restarted_sensor_but_not_a_new_graph(launched, codes):
    latest = TopicCache(launched=launched)
    feed(latest.add, sample(7) | fault())
    feed(latest.add, sample(5))
    assert [one["code"] for one in latest.view().faults] == codes


def test_the_terminal_gives_dates_where_samples_have_them(latest):
    feed(latest.add, sample(3661))
    assert plain_line(latest.view()).startswith("1:01:01 ")
    feed(latest.add, dated(4000) | fault())
    Console(file=(text := io.StringIO()), width=120).print(live_view(latest.view(), 10))
    now, *_, raised = text.getvalue().splitlines()
    assert now.startswith(f"{datetime.fromtimestamp(JUNE_S + 4000 * 60)} ")
    assert raised.startswith(f"{datetime.fromtimestamp(JUNE_S)}  fault: over_voltage")
