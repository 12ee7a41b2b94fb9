import csv
import os
import pickle
import shutil
import signal
import sqlite3
import time
from argparse import ArgumentParser
from contextlib import closing

import numpy as np
import pytest
from graph import Launch, cellgraph
from viewing import (
    JUNE_S,
    bank_sample,
    dated,
    fault,
    feed,
    history_node,
    remember,
    sample,
    start_in_bank,
)

from cellgraph.cli import history as command
from cellgraph.common.errors import InputError
from cellgraph.nodes.recorders.history import HistoryNode
from cellgraph.storage.history import schema
from cellgraph.storage.history.export import local_date

NAME = "history.sqlite"


def query(folder, text):
    with closing(sqlite3.connect(folder / NAME)) as database, database:
        return database.execute(text).fetchall()


def everything(folder):
    rows = (query(folder, f"SELECT * FROM {table}") for table in ("pack", "cell"))
    return np.concatenate([np.array(part, float).ravel() for part in rows])


def run(*words):
    command.add_arguments(parser := ArgumentParser())
    return command.run(parser.parse_args(map(str, words)))


def test_each_step_has_the_last_values_the_extremes_and_the_whole_charge(tmp_path):
    node = remember(history_node(tmp_path), range(70))
    dip = dated(70)
    dip["pack/measurement"]["voltage_v"][1] = 2.9
    feed(node.on_message, dip)
    remember(node, range(71, 121)).close()
    totals = "SELECT step_s, count(*), sum(discharged_ah), min(min_voltage_v) FROM pack GROUP BY 1"
    expected = [(300, 25, 1, 2.9), (3600, 3, 1, 2.9), (86_400, 1, 1, 2.9)]
    assert np.array(query(tmp_path, totals)) == pytest.approx(np.array(expected))
    day = "SELECT capacity_ah, min_voltage_v < 3, significantly_weak FROM cell WHERE step_s = 86400"
    capacity_ah = dated(120)["pack/state"]["capacity_ah"]
    assert query(tmp_path, day) == list(zip(capacity_ah, [0, 1, 0, 0], [0, 0, 1, 0], strict=True))


def test_a_crash_and_a_new_launch_lose_nothing_and_count_nothing_twice(tmp_path):
    remember(history_node(tmp_path / "calm"), range(200)).close()
    node = remember(history_node(tmp_path / "crash"), range(52))
    snapshot = pickle.dumps(node.snapshot())
    feed(node.on_message, fault())
    remember(node, range(52, 133)).close()
    node = history_node(tmp_path / "crash", pickle.loads(snapshot))
    feed(node.on_message, fault())
    remember(node, range(52, 162)).close()
    remember(history_node(tmp_path / "crash"), range(161, 200)).close()
    np.testing.assert_allclose(everything(tmp_path / "crash"), everything(tmp_path / "calm"))
    states = query(tmp_path / "crash", "SELECT state FROM event")
    assert states == [("fault",), ("cleared",)]  # the last launch did not raise it


def test_estimates_that_trail_are_filed_with_their_own_sample(tmp_path):
    remember(history_node(tmp_path / "together"), range(100)).close()
    node = history_node(tmp_path / "apart")
    for topics in (["pack/truth", "pack/measurement"], ["pack/state"]):
        for messages in map(dated, range(100)):
            feed(node.on_message, {topic: messages[topic] for topic in topics})
    node.close()
    np.testing.assert_allclose(everything(tmp_path / "apart"), everything(tmp_path / "together"))


def test_on_hardware_stale_estimates_are_not_kept_as_new(tmp_path):
    node = remember(history_node(tmp_path, live=True), range(5))
    feed(node.on_message, fault("estimates_stale", 0, severity="warning"))
    remember(node, range(5, 10)).close()
    rows = query(tmp_path, "SELECT soc, voltage_v FROM cell WHERE step_s = 300 AND cell = 1")
    assert rows == [(0.8, 3.8), (None, 3.8)]


def test_a_power_cut_at_any_point_of_the_log_leaves_whole_commits(tmp_path):
    node = history_node(tmp_path / "live")
    for start in range(0, 60, 5):
        remember(node, range(start, start + 5))
    log, counts = (tmp_path / "live" / f"{NAME}-wal").read_bytes(), []
    for cut in range(len(log) // 4, len(log), len(log) // 9):
        (folder := tmp_path / str(cut)).mkdir()
        shutil.copy(tmp_path / "live" / NAME, folder)
        (folder / f"{NAME}-wal").write_bytes(log[:cut] + bytes(len(log) - cut))
        remember(history_node(folder), range(1000, 1002)).close()
        assert query(folder, "PRAGMA integrity_check") == [("ok",)]
        [(packs,)], [(cells,)] = (
            query(folder, f"SELECT count(*) FROM {t}") for t in ("pack", "cell")
        )
        assert cells == 4 * packs
        counts.append(packs)
    node.close()
    assert counts == sorted(counts) and counts[-1] > counts[0]


def test_fine_rows_are_thinned_and_a_leap_of_the_clock_deletes_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(schema, "KEPT_DAYS", {300: 1, 3600: 2})
    node = remember(history_node(tmp_path), range(3 * 288), period_s=300)
    remember(node, [900], start_s=JUNE_S + 3e8).close()
    counts = query(tmp_path, "SELECT count(*) / 4 FROM cell GROUP BY step_s")
    assert counts == [(288,), (48,), (4,)]


def test_ten_seconds_of_a_wrong_clock_do_not_date_the_answer(tmp_path, capsys):
    today_s = time.time() // 86_400 * 86_400
    node = remember(history_node(tmp_path), range(3), period_s=86_400, start_s=today_s - 3 * 86_400)
    remember(node, range(3, 13), period_s=1, start_s=today_s + 5 * 365 * 86_400).close()
    run(tmp_path)
    assert f"As of {local_date(today_s - 86_400)}, from 3 days" in capsys.readouterr().out
    # A fast simulation gets there day by day.
    remember(history_node(tmp_path), range(9), period_s=86_400, start_s=today_s).close()
    run(tmp_path)
    assert f"As of {local_date(today_s + 8 * 86_400)}" in capsys.readouterr().out


def test_faults_are_kept_once_and_with_dates_if_there_are_any(tmp_path, caplog):
    node = history_node(tmp_path)
    for messages in (fault(), dated(3), fault(), fault("never_raised", active=False)):
        feed(node.on_message, messages)
    node.on_message("pack/operator", {"seq": 3, "time_s": 180, "action": "pack_full", "cell": 0})
    node.close()
    node = history_node(tmp_path)
    feed(node.on_message, sample(0) | fault("undated"))
    node.close()
    assert query(tmp_path, "SELECT unix_s, code, state FROM event") == [
        (JUNE_S, "over_voltage", "fault"),
        (JUNE_S + 180, "pack_full", "command"),
        (None, "undated", "fault"),
    ]
    assert "without a date" in caplog.text and query(tmp_path, "SELECT count(*) FROM pack") == [
        (3,)
    ]


def test_a_warning_that_a_new_launch_does_not_raise_again_has_ended(tmp_path, capsys):
    wrong, lasting = (
        fault(code, 0, severity="warning", detail=code)
        for code in ("nameplate_mismatch", "current_offset")
    )
    node = remember(history_node(tmp_path), range(10))
    for messages in (wrong, lasting):
        feed(node.on_message, messages)
    node.close()
    run(tmp_path)
    assert "Caution: Nameplate_mismatch" in capsys.readouterr().out
    node = remember(history_node(tmp_path), range(20), start_s=JUNE_S + 3 * 86_400)
    feed(node.on_message, lasting)
    remember(node, range(20, 70), start_s=JUNE_S + 3 * 86_400).close()
    run(tmp_path)
    said = capsys.readouterr().out
    assert "Caution" not in said and "Current_offset" in said
    assert query(tmp_path, "SELECT code FROM event WHERE state = 'cleared'") == [
        ("nameplate_mismatch",)
    ]


def test_a_damaged_file_is_kept_and_a_newer_one_left_alone(tmp_path):
    (tmp_path / NAME).write_text("damaged" * 100)
    remember(history_node(tmp_path), range(10)).close()
    assert (tmp_path / f"{NAME}.set-aside-1").read_text() == "damaged" * 100
    query(tmp_path, "PRAGMA user_version = 2")
    before = (tmp_path / NAME).read_bytes()
    node = remember(history_node(tmp_path), range(10, 20))
    assert "version 2" in node.trouble and (tmp_path / NAME).read_bytes() == before
    with pytest.raises(InputError, match="version 2"):
        run(tmp_path)
    query(tmp_path, "PRAGMA user_version = 1")
    remember(node, range(20, 30)).close()  # what could not be written was held
    assert not node.trouble
    assert query(tmp_path, "SELECT count(*) FROM pack WHERE step_s = 300") == [(6,)]


def test_the_command_answers_and_exports_while_the_launch_runs(tmp_path, capsys):
    node = remember(history_node(tmp_path), range(401), period_s=86_400)
    feed(node.on_message, fault(detail='=1+1, "é"'))
    remember(node, [401], period_s=86_400)
    run(tmp_path)
    assert "loses about 8.0 % of the nameplate a year" in capsys.readouterr().out
    for table in ("cells", "events"):
        run(tmp_path, "-o", tmp_path / f"{table}.csv", "--table", table)
    cells, [event] = (
        list(csv.DictReader((tmp_path / f"{table}.csv").read_text("utf-8").splitlines()))
        for table in ("cells", "events")
    )
    assert len(cells) == 4 * 401 and (cells[2]["cell"], cells[2]["capacity_ah"]) == ("3", "4.8")
    assert event["detail"] == '\'=1+1, "é"' and event["date"].startswith("2026-0")
    with pytest.raises(InputError, match="would overwrite"):
        run(tmp_path, "-o", tmp_path / NAME)

    replaced = {"seq": 401, "time_s": 401 * 86_400, "action": "cell_replaced", "cell": 3}
    node.on_message("pack/operator", replaced)
    node.close()
    run(tmp_path)
    assert "too early to tell" in capsys.readouterr().out


def test_a_bank_has_one_answer_and_one_export_and_its_packs_keep_theirs(tmp_path, capsys):
    tmp_path /= "bank"  # as the bank's own folder in it is called
    remember(history_node(tmp_path), range(3), start_s=JUNE_S - 86_400).close()  # before it grew
    node = start_in_bank(HistoryNode, state_dir=tmp_path)
    for seq in range(61):
        feed(node.on_message, bank_sample(seq))
    finding = fault("pack_off_bus", 2, severity="warning", detail="Pack right is off the bus.")
    node.on_message("bank/fault", finding["pack/fault"])
    node.close()
    for words in ((), ("--namespace", "bank")):
        run(tmp_path, *words)
        said = " ".join(capsys.readouterr().out.split())
        assert "nameplates' 10 Ah" in said and "Findings: Pack right is off the bus. As of" in said
        assert "== Pack left == Capacity: The usable capacity" in said
    run(tmp_path, "--namespace", "left")
    assert "bank's" not in capsys.readouterr().out
    run(tmp_path, "-o", tmp_path / "days.csv", "--table", "pack")
    rows = csv.DictReader((tmp_path / "days.csv").read_text().splitlines())
    moved = [(row["pack"], float(row["discharged_ah"])) for row in rows]
    assert moved == [("bank", 1.0), ("left", 0.5), ("right", 0.5)]


def test_a_fast_simulation_is_kept_whole_across_a_kill_and_a_restart(tmp_path):
    home = {"cells": 3, "days": 0.5, "bms": "{}", "state_dir": tmp_path, "monitor": False}
    with Launch("home", speed=20_000, **home) as launch:
        status = launch.status("history", lambda status: status["seq"] > 0)
        os.kill(status["pid"], signal.SIGKILL)
        assert launch.wait() == 0 and "restarting" in launch.output
    with Launch("home", **home) as launch:
        assert launch.wait() == 0
    rows = "SELECT start_s, soc NOT NULL FROM cell WHERE step_s = 300 AND cell = 1"
    start_s, estimated = np.array(query(tmp_path, rows)).T
    assert len(start_s) >= 288 and set(np.diff(start_s)) == {300} and estimated.all()
    totals = query(tmp_path, "SELECT sum(charged_ah) FROM pack GROUP BY step_s")
    assert np.ravel(totals) == pytest.approx([totals[0][0]] * 3) and totals[0][0] > 10
    assert cellgraph("history", tmp_path).stdout.startswith("Capacity: The usable capacity")
