import json
import socket
import subprocess
import time
from contextlib import closing, suppress
from http.client import HTTPConnection
from urllib.request import urlopen

import numpy as np
import psutil
import pytest
from graph import COMMAND, Launch, free_port
from viewing import JUNE_S, dated, fault, feed, history_node, remember, sample, start, until

from cellgraph.common.errors import InputError
from cellgraph.nodes.viewers.dashboard import history as history_module
from cellgraph.nodes.viewers.dashboard.battery import POINT_PERIOD_S
from cellgraph.nodes.viewers.dashboard.history import MAX_POINTS, SPANS_S, History
from cellgraph.nodes.viewers.dashboard.node import DashboardNode
from cellgraph.nodes.viewers.dashboard.resistance import at_room_temperature
from cellgraph.nodes.viewers.pack_view import TopicCache
from cellgraph.storage.history.bank import stored_packs


@pytest.fixture
def node():
    node = start(DashboardNode, port=free_port())
    yield node
    node.close()


def get(node, path, **headers):
    connection = HTTPConnection("127.0.0.1", node.params.port)
    connection.request("GET", path, headers=headers)
    response = connection.getresponse()
    return response.status, response.read()


def history_of(samples):
    latest, history = TopicCache(), History()
    for messages in samples:
        feed(latest.add, messages)
        history.add(latest.view())
    return history


def test_history_is_bounded_and_every_span_is_evenly_covered():
    history = history_of(sample(seq, period_s=60) for seq in range(2000))
    end_s = 1999 * 60
    for span, span_s in SPANS_S.items():
        times = np.array(history.series(span, 1)["time_s"])
        covered_s = min(span_s, end_s)
        assert len(times) <= MAX_POINTS + 1 and times[-1] == end_s
        assert times[0] == pytest.approx(end_s - covered_s, abs=covered_s / 100)
        assert np.diff(times).max() <= max(60, 4 * covered_s / MAX_POINTS)


def test_a_large_pack_gets_fewer_points_rather_than_more_memory(monkeypatch):
    monkeypatch.setattr(history_module, "MAX_BYTES", 3_000_000)
    history = history_of(sample(seq, cells=1000, period_s=30) for seq in range(200))
    points = sum(len(history.series(span, 1)["time_s"]) for span in history_module.TRACKS)
    assert 1_000_000 < points * 1000 * len(history_module.FIELDS) * 4 <= 3_000_000


def test_current_is_the_mean_between_points_not_a_spot_value():
    samples = [sample(seq, period_s=100) for seq in range(5)]
    for messages in samples:
        messages["pack/measurement"]["current_a"] = -40.0
    assert history_of(samples).series("all", 1)["current_a"][1:] == pytest.approx(-0.5)


def test_no_line_is_drawn_across_a_gap_in_the_data():
    samples = [sample(seq) for seq in (0, 1, 5000, 5001)]
    for messages in samples[2:]:
        messages["pack/measurement"]["uncounted_s"] = 4999.0
    series = history_of(samples).series("all", 1)
    assert np.isnan(series["soc"]).tolist() == [False, False, True, False, False]
    assert len(series["time_s"]) == len(series["max_voltage_v"]) == 5


def test_an_outage_is_logged_and_breaks_the_lines_but_a_dead_current_sensor_does_not():
    samples = [sample(seq, period_s=10) for seq in range(30)]
    for seq, messages in enumerate(samples):
        measurement = messages["pack/measurement"]
        measurement["uncounted_s"] = 10.0 * np.clip(seq - 4, 0, 6)
        if 5 <= seq < 10 or 22 <= seq < 28:
            measurement["current_a"] = np.nan
        if seq >= 15:  # the sensor was silent, and its counter bridges that
            measurement["time_s"] += 600
        if 22 <= seq < 28:  # it has lost its device
            measurement["voltage_v"][:] = np.nan
    history = history_of(samples)
    assert history.outages() == [(140, 750), (810, 880)]
    series = history.series("all", 1)
    for field in ("voltage_v", "soc"):
        assert series["time_s"][np.isnan(series[field])].tolist() == [750, 880]
    assert np.isnan(series["current_a"][5:10]).all()


def test_samples_that_a_viewer_is_spared_are_no_outage():
    assert history_of(sample(seq) for seq in (0, 1, 2, 3, 900, 901)).outages() == []


def test_stored_outages_are_logged_and_break_the_lines_across_a_restart(tmp_path):
    remember(history_node(tmp_path), range(48), period_s=300).close()
    later_s, now_s = JUNE_S + 3 * 86_400, JUNE_S + 4 * 86_400
    remember(history_node(tmp_path), range(48), period_s=300, start_s=later_s).close()
    with closing(start(DashboardNode, port=free_port(), state_dir=tmp_path)) as node:
        feed(node.on_message, dated(0, start_s=now_s))
        frame = node.frame("month", 1, "")
    outages = [(event["time_s"], event["end_s"]) for event in frame["events"]]
    assert outages == [(later_s + 47 * 300, now_s), (JUNE_S + 47 * 300, later_s)]
    assert np.isnan(frame["history"]["soc"]).tolist() == [False] * 4 + [True] + [False] * 4


@pytest.mark.parametrize(("wear", "activation_k"), [(0.0, 2000), (0.1, 4500)])
def test_the_years_resistance_shows_the_wear_and_not_the_seasons(wear, activation_k):
    random, years = np.random.default_rng(0), np.arange(365) / 365
    weather_c = 15 + 12 * np.cos(2 * np.pi * years) + random.normal(0, 2, 365)
    soc, true_ohm = random.uniform(0.2, 0.9, 365), 0.001 * (1 + wear * years)
    cold = np.exp(activation_k * (1 / (weather_c + 273.15) - 1 / 298.15))
    ohm = true_ohm * cold * (1 + (soc - 0.5) ** 2) * random.normal(1, 0.03, 365)
    days = {"resistance_ohm": ohm, "soc": soc, "temperature_c": np.nan * soc}
    days |= {"min_temperature_c": weather_c - 3, "max_temperature_c": weather_c + 3}
    assert ohm.max() > 1.8 * ohm.min()
    found = at_room_temperature(years * 31_557_600, days)["resistance_ohm"]
    assert found == pytest.approx(true_ohm, rel=0.04)
    assert at_room_temperature(years, days | {"min_temperature_c": np.nan * soc}) == {}


def test_estimates_that_trail_the_measurements_keep_their_own_time():
    trailing = [sample(seq) | {"pack/state": sample(seq - 30)["pack/state"]} for seq in (50, 90)]
    series = history_of(trailing).series("all", 1)
    assert (series["time_s"].tolist(), series["estimate_time_s"].tolist()) == ([50, 90], [20, 60])


def test_a_fast_simulation_adds_few_points(node):
    samples = [sample(seq) for seq in range(1000)]
    began = time.monotonic()
    for messages in samples:
        feed(node.on_message, messages)
    allowed = 2 + (time.monotonic() - began) / POINT_PERIOD_S
    node.on_tick()
    times = node.frame("10min", 1, "")["history"]["time_s"]
    assert times[-1] == 999 and len(times) <= allowed


def test_frames_follow_the_weakest_cell_and_start_over_with_a_new_launch(node):
    assert json.loads(get(node, "/frame")[1])["cells"]["soc"] == []
    for seq in (50, 60, 0):
        feed(node.on_message, sample(seq))
        node.on_tick()
    history = json.loads(get(node, "/frame")[1])["history"]
    assert (history["cell"], history["time_s"], history["capacity_ah"]) == (3, [0], [4])
    assert json.loads(get(node, "/frame?cell=2&span=1h")[1])["history"]["cell"] == 2


def test_a_new_launch_shows_the_stored_year_month_faults_and_fade(tmp_path):
    earlier = remember(history_node(tmp_path), range(0, 370 * 24, 48), period_s=3600)
    feed(earlier.on_message, fault("earlier"))
    remember(earlier, range(370 * 24, 402 * 24), period_s=3600).close()
    now_s = JUNE_S + 402 * 86_400
    with closing(start(DashboardNode, port=free_port(), state_dir=tmp_path)) as node:
        feed(node.on_message, dated(0, start_s=now_s) | fault("now"))
        for span, days, step_s in (("year", 366, 86_400), ("month", 31, 3600)):
            frame = json.loads(get(node, f"/frame?span={span}")[1])
            times = frame["history"]["time_s"]
            assert (now_s - times[0]) / 86_400 == pytest.approx(days, abs=2)
            assert times[-1] - times[-2] == step_s
            assert frame["history"]["current_a"][-1] == pytest.approx(-0.5)
        events = [(event["code"], event["unix_s"]) for event in frame["events"]]
        assert events == [("now", now_s), ("earlier", JUNE_S)]
        assert "loses about 8.0 % of the nameplate a year" in dict(frame["answer"])["Ageing"]


def test_an_unreadable_history_is_named_and_the_page_goes_on(tmp_path):
    (tmp_path / "history.sqlite").write_text("no database" * 100)
    with closing(start(DashboardNode, port=free_port(), state_dir=tmp_path)) as node:
        feed(node.on_message, dated(0))
        frame = json.loads(get(node, "/frame?span=year")[1])
    assert "cannot read" in frame["history_note"] and frame["history"]["time_s"] == [JUNE_S]


@pytest.mark.parametrize(
    ("path", "host", "expected"),
    [
        ("/", "localhost:8000", 200),  # through a tunnel, the port differs
        ("/plotly.js", "[::1]:9880", 200),
        ("/frame", "127.0.0.1", 200),
        ("/frame", "pack.example:9880", 403),
        ("/", "localhost.pack.example", 403),
        ("/any/prefix/frame", "localhost", 200),
        ("/prefix", "localhost", 302),
        ("/node.py", "localhost", 404),
        ("/frame?cell=-1", "localhost", 400),
        ("/frame?span=decade", "localhost", 400),
    ],
)
def test_serves_only_its_page_and_only_by_a_local_name(node, path, host, expected):
    assert get(node, path, Host=host)[0] == expected


def test_listens_on_loopback_only(node):
    listening = [s for s in psutil.Process().net_connections() if s.status == "LISTEN"]
    assert [s.laddr.ip for s in listening if s.laddr.port == node.params.port] == ["127.0.0.1"]


def test_a_busy_port_is_named():
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(InputError, match=f"port {port}: it is in use"):
            start(DashboardNode, port=port)


def test_a_launched_bank_has_one_page_and_the_command_finds_its_packs(tmp_path):
    def charges(port):
        with suppress(OSError), urlopen(f"http://127.0.0.1:{port}/frame", timeout=30) as reply:
            frame = json.load(reply)
            return [one["pack"]["soc"] is not None for one in (frame, *frame["packs"])]

    launched, beside = free_port(), free_port()
    bank = {"packs": 2, "cells": 3, "speed": 120, "state_dir": tmp_path}
    with Launch("home", dashboard=True, dashboard_port=launched, **bank) as run:
        words = ["dashboard", "--port", str(beside), "--endpoint", run.endpoint]
        with subprocess.Popen([*COMMAND, *words]) as command:
            try:
                run.wait_for("bank/state")
                until(lambda: charges(launched) == charges(beside) == [True] * 3, timeout_s=60)
            finally:
                command.terminate()
    assert stored_packs(tmp_path) == ["pack_1", "pack_2"]
