"""The commands of docs/tutorial.md, as they are written but for their ports and system folders."""

import os
import re
import shlex
import signal
import socket
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.request import urlopen

import pandas as pd
from gateways import Publisher, State, esphome
from graph import COMMAND, TIMEOUT_S, Launch, cellgraph, free_endpoint, free_port
from mosquitto import Mosquitto
from viewing import until

DOCS = Path(__file__).resolve().parents[2] / "docs"
SECTIONS = re.split(r"^## \d\. ", (DOCS / "tutorial.md").read_text("utf-8"), flags=re.M)


def blocks(text, language):
    return re.findall(rf"^```{language}\n(.*?)^```", text, re.S | re.M)


def commands(text):
    """The words after `cellgraph` on each line."""
    lines = "".join(blocks(text, "sh")).replace("\\\n", "").splitlines()
    return [shlex.split(line.removeprefix("cellgraph ")) for line in lines]


def printed(folder, *words):
    done = cellgraph(*words, cwd=folder)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def page_at(port):
    with suppress(OSError), urlopen(f"http://127.0.0.1:{port}/") as page:
        return page.read().decode()


def test_from_a_log_to_the_report(tmp_path):
    simulate, convert, estimate = commands(SECTIONS[2])
    truth = printed(tmp_path, *simulate, f"endpoint:={free_endpoint()}")
    printed(tmp_path, *convert)
    said, [promised] = printed(tmp_path, *estimate), blocks(SECTIONS[2], "text")

    def wording(text):
        return re.sub(r"(?<![Cc]ell )\b\d+", "N", " ".join(text.split()))

    assert wording(said).startswith(wording(promised))
    true_ah = float(re.search(r"true usable capacity \S+ -> (\S+)", truth)[1])
    low, high = map(int, re.search(r"\((\d+)\s+to\s+(\d+)\s+Ah", said).groups())
    assert low < true_ah < high and f"truly delivers {true_ah:.0f} Ah" in SECTIONS[2]
    assert "Cell 3 limits the pack" in (tmp_path / "results/pack.html").read_text("utf-8")
    summary = pd.read_csv(tmp_path / "results/summary/pack.csv")
    assert summary.significantly_weak.tolist() == [0, 0, 1, 0]


def test_from_a_gateway_to_a_service(tmp_path):
    state = State([3.301, 3.312, 3.303, 3.304])
    with Mosquitto(tmp_path) as broker, Publisher(broker, lambda: esphome(state)):
        watch(tmp_path, SECTIONS[3].replace("localhost", broker.address))
        serve(tmp_path)


def watch(folder, text):
    probe, check, launch, nodes, answer, export = commands(text)
    (folder / "pack.yaml").write_text(*blocks(text, "yaml"))
    assert "source:=esphome device:=jk-bms" in printed(folder, *probe, "duration_s:=1")
    printed(folder, *check, f"endpoint:={free_endpoint()}")
    port = free_port()
    with Launch(*launch[1:], cwd=folder, dashboard_port=port) as run:
        assert len(run.wait_for("pack/state", lambda state: state["soc"][0])["soc"]) == 4
        assert "guard" in printed(folder, *nodes, "--endpoint", run.endpoint)
        assert "cellgraph" in until(lambda: page_at(port))
        assert run.stop() == 0
    assert "nameplate's 280 Ah" in " ".join(printed(folder, *answer).split())
    printed(folder, *export)
    assert set(pd.read_csv(folder / "cells.csv").cell) == {1, 2, 3, 4}


def serve(folder):
    def here(text):
        return text.replace("/var/lib/cellgraph", "state").replace("/etc/cellgraph/", "")

    answer, dashboard, replaced = commands(here(SECTIONS[4]))
    [unit] = blocks((DOCS / "deployment.md").read_text("utf-8"), "ini")
    _, _, *start = shlex.split(here(re.search(r"^ExecStart=(.*)", unit, re.M)[1]))
    name, port = f"cellgraph tutorial {os.getpid()}", free_port()
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(f"\0{name}")
        systemd.settimeout(TIMEOUT_S)
        with Launch(*start, cwd=folder, prefix=["env", f"NOTIFY_SOCKET=@{name}"]) as run:
            where = "--endpoint", run.endpoint
            viewing = [*COMMAND, *dashboard, *where, "--port", str(port)]
            with subprocess.Popen(viewing, cwd=folder) as viewer:
                try:
                    while b"READY=1" not in systemd.recv(100):
                        pass
                    assert printed(folder, *answer).startswith("Capacity:")
                    assert "history" in printed(folder, *replaced, *where)
                    assert "cellgraph" in until(lambda: page_at(port))
                finally:
                    viewer.send_signal(signal.SIGINT)
            assert run.stop(signal.SIGTERM) == 0
    assert "cell_replaced, cell 3" in run.output and "set-aside" not in run.output
