"""Nothing may block protection, or outlive it."""

import os
import shutil
import signal
import socket
import stat
from contextlib import suppress
from pathlib import Path

import psutil
import pytest
from graph import Launch
from toy_nodes import board_launch, toy_launch
from viewing import until

from cellgraph.launch import output
from cellgraph.storage.checkpoint import read_checkpoint


def goes_on(run, samples, topic="pack/command"):
    reached = run.status("breaker" if topic == "pack/command" else "total")["seq"]
    run.wait_for(topic, lambda message: message["seq"] > reached + samples, timeout_s=60)


def fill(pipe):
    """Through a descriptor of its own, so that the pipe's other writers still block."""
    descriptor = os.open(pipe, os.O_WRONLY | os.O_NONBLOCK)
    with suppress(BlockingIOError):
        while True:
            os.write(descriptor, b"{}\n")
    os.close(descriptor)


def test_a_stalled_terminal_holds_up_neither_a_node_nor_a_restart(tmp_path):
    reading, writing = os.pipe()
    fill(f"/proc/self/fd/{writing}")
    with Launch(board_launch(tmp_path, "{noisy: true}"), output=writing) as run:
        goes_on(run, 20)
        run.restart("board")
        goes_on(run, 20)
        assert run.status("breaker")["restarts"] == 0
        os.close(reading)  # nor does a terminal that has gone
        goes_on(run, 20)
        assert run.stop() == 0
    os.close(writing)


def test_output_that_nobody_reads_is_bounded_and_the_newest_is_kept():
    reading, writing = os.pipe()
    queued = output.QueuedOutput(writing)
    for line in range(5000):
        queued.write(b"%999d\n" % line)
    read = b""
    while not read.endswith(b" 4999\n"):
        read += os.read(reading, 1 << 20)
    assert b"bytes of output were dropped" in read
    assert len(read) < 2.1 * output.MOST_BYTES  # one lot waited, and one was being written


def test_nodes_go_on_while_the_launcher_is_stopped_and_its_pipes_are_full(tmp_path):
    with Launch(toy_launch(tmp_path), samples=10**9, period_s=0.01) as run:
        run.wait_for("total")
        run.process.send_signal(signal.SIGSTOP)
        held = Path(f"/proc/{run.process.pid}/fd").iterdir()
        pipes = [p for p in held if p.is_fifo() and not p.lstat().st_mode & stat.S_IWUSR]
        assert len(pipes) >= 4
        for pipe in pipes:
            fill(pipe)
        goes_on(run, 120, "total")
        run.process.send_signal(signal.SIGCONT)
        assert run.stop() == 0
    assert run.output == ""


def test_on_hardware_a_stopped_launcher_still_restarts_the_sensor(tmp_path):
    with Launch(board_launch(tmp_path)) as run:
        goes_on(run, 1)
        run.process.send_signal(signal.SIGSTOP)
        assert run.restart("board")["restarts"] == 1
        goes_on(run, 5)


def test_restarts_need_no_run_folder_and_trust_none_that_takes_its_name(tmp_path):
    with Launch(board_launch(tmp_path)) as run:
        goes_on(run, 30)
        folder = run.folder
        assert sorted(path.name for path in folder.iterdir()) == ["in", "out"]
        shutil.rmtree(folder)
        folder.mkdir()
        with socket.socket(socket.AF_UNIX) as other:
            other.bind(str(folder / "in"))
            other.listen()
            other.setblocking(False)
            assert run.restart("board")["seq"] >= 0
            run.restart("broker")
            goes_on(run, 5)
            with pytest.raises(BlockingIOError):
                other.accept()
        assert run.stop() == 0


def test_a_slow_sync_delays_no_command_and_a_trip_is_logged(tmp_path):
    with Launch(board_launch(tmp_path, "{sync_gate: gate}"), state_dir=tmp_path) as run:
        goes_on(run, 1)
        (tmp_path / "trigger").touch()
        until((tmp_path / "syncing").exists)
        goes_on(run, 150)  # for longer than its time-out
        assert run.status("breaker")["restarts"] == 0
        assert not (tmp_path / "breaker.checkpoint").exists()
        run.process.terminate()
        until(lambda: "closed" in (tmp_path / "board.txt").read_text())
        (tmp_path / "gate").touch()
        assert run.wait() == 0
    assert read_checkpoint(tmp_path / "breaker.checkpoint", {}).state == {"told": []}
    assert run.output.count("ERROR: breaker: fault tripped on cell 2: a b\n") == 1


def test_a_sensor_that_is_killed_for_good_still_gets_to_close_its_device(tmp_path):
    with Launch(board_launch(tmp_path, max_restarts=0)) as run:
        goes_on(run, 1)
        os.kill(run.pid("board"), signal.SIGKILL)
        assert run.wait() == 1
    assert (tmp_path / "board.txt").read_text().split() == ["opened", "opened", "closed"]


def test_systemd_hears_of_the_guard_s_progress_and_may_end_all_at_once(tmp_path, monkeypatch):
    monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        systemd.settimeout(60)
        with Launch(board_launch(tmp_path), state_dir=tmp_path) as run:
            assert [systemd.recv(99), systemd.recv(99)] == [b"READY=1", b"WATCHDOG=1"]
            goes_on(run, 30)
            (tmp_path / "mute").touch()  # every process lives, but the guard judges nothing
            systemd.settimeout(1.5)
            with pytest.raises(TimeoutError):
                for _ in range(30):
                    systemd.recv(99)
            (tmp_path / "mute").unlink()
            systemd.settimeout(60)
            assert systemd.recv(99) == b"WATCHDOG=1"
            launcher = psutil.Process(run.process.pid)
            for process in (launcher, *launcher.children()):
                process.terminate()
            assert run.wait() == 0
    assert (tmp_path / "board.txt").read_text().split() == ["opened", "closed"]
    assert (tmp_path / "breaker.checkpoint").exists()
