"""`cellgraph pack`, against a real launch."""

import os
import signal
import socket

import pytest
from graph import Launch, free_endpoint
from toy_nodes import board_launch
from viewing import until

from cellgraph.cli.main import main
from cellgraph.msgs.transport import operator_socket
from cellgraph.storage.checkpoint import read_checkpoint


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    folder = tmp_path_factory.mktemp("operator")
    file = board_launch(folder)
    file.write_text(file.read_text() + "pack: {cell: generic_nmc, cells: 3}\n")
    with Launch(file, state_dir=folder) as run:
        run.subscriber("pack/operator")
        run.wait_for("pack/command", lambda command: command["seq"] > 5)
        run.state_dir = folder
        yield run


def pack(run, words):
    return main(["pack", *words.split(), "--endpoint", run.endpoint])


def told(run):
    reached = run.status("breaker")["seq"]
    return run.wait_for("pack/command", lambda command: command["seq"] > reached)["told"]


def test_a_command_is_published_logged_saved_and_taken_once_even_by_a_node_that_was_down(
    run, capsys
):
    assert pack(run, "replaced 3") == 0
    assert capsys.readouterr().out == "done; taken by breaker\n"
    message = run.wait_for("pack/operator")
    assert (message["action"], message["cell"]) == ("cell_replaced", 3)
    assert message["seq"] > 5 and message["unix_s"] > 1e9
    os.kill(run.pid("breaker"), signal.SIGSTOP)
    assert pack(run, "clear-faults") == 0
    both = [["cell_replaced", 3], ["clear_faults", 0]]
    assert told(run) == both
    status = run.status("breaker")
    assert status["restarts"] == 1
    assert status["missed"] < status["seq"]  # samples only: commands are not numbered in a row
    until(lambda: read_checkpoint(run.state_dir / "breaker.checkpoint", {}).state["told"] == both)
    assert "operator: cell_replaced, cell 3\n" in run.output


def test_a_tested_capacity_travels_with_its_command(run):
    assert pack(run, "tested 271.5") == 0
    message = run.wait_for("pack/operator", lambda message: message["action"] == "pack_tested")
    assert message["capacity_ah"] == 271.5


def test_bad_commands_are_refused_with_the_reason(run, capsys):
    before = told(run)
    assert pack(run, "replaced 4") == 2
    assert "there is no cell 4: the pack has 3" in capsys.readouterr().err
    assert pack(run, "tested nan") == 2
    assert "a number of Ah above 0" in capsys.readouterr().err
    assert pack(run, "full --namespace shed") == 2
    assert "leave it out" in capsys.readouterr().err
    assert main(["pack", "full", "--endpoint", free_endpoint()]) == 1
    assert "no launch on this machine" in capsys.readouterr().err
    with operator_socket.new_socket() as peer:
        peer.connect(operator_socket.address(run.endpoint))
        peer.recv(99)
        peer.send(b"[\xff")
        assert b"that is no command" in peer.recv(99)
    assert told(run) == before
    assert run.status("broker")["restarts"] == 0


@pytest.mark.skipif(os.geteuid() != 0, reason="needs the right to act as another user")
def test_another_user_is_refused(run, capsys):
    os.seteuid(65534)
    try:
        with operator_socket.new_socket() as peer:
            peer.connect(operator_socket.address(run.endpoint))
            assert b"only its own user" in peer.recv(99)
            assert peer.recv(99, socket.MSG_PEEK) == b""
        with pytest.raises(OSError, match="sudo -u root"):
            operator_socket.send_command(run.endpoint, {})
    finally:
        os.seteuid(0)
    until(lambda: "refused user 65534" in run.output)
