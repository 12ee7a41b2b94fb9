"""One launch on two machines: here two network namespaces, joined by a link that can be cut."""

import os
import shutil
import subprocess
import sys

import pytest
import zmq
from graph import Launch, cellgraph, free_port
from toy_nodes import totals
from zmq.utils.monitor import recv_monitor_message

from cellgraph.msgs.transport import sockets

FILE = """
args: {{endpoint: null}}
endpoint: $(endpoint)
network: {{hosts: [server, pi], bus: "{bus}", keys: keys, readers: [viewer]}}
nodes:
  - {{node: toy_nodes:Ramp, host: pi, params: {{samples: 1000000, period_s: 0.002}}}}
  - {{node: toy_nodes:Total}}
  - {{node: toy_nodes:Writer, params: {{path: out.txt}}}}
"""
# Run inside a namespace: waits until a status of NODE satisfies CONDITION, and prints its seq.
WAIT = """
import sys
from cellgraph.msgs.transport.subscriber import Subscriber
endpoint, node, condition, *keys = sys.argv[1:]
keys = dict(zip(("key", "server_key"), keys))
last = None
for _, status in Subscriber(f"node/{node}/status", endpoint=endpoint, **keys):
    if eval(condition):
        sys.exit(print(status["seq"]))
    last = status["seq"]
"""


@pytest.fixture
def keys(tmp_path):
    names = ("server", "pi", "viewer", "stranger")
    assert cellgraph("keygen", *names, "--dir", tmp_path / "keys").returncode == 0
    return tmp_path / "keys"


@pytest.fixture
def machines():
    """A command prefix for each of two hosts, at 10.77.0.1 and .2 on a link of their own."""
    names = [f"cellgraph-{os.getpid()}-{side}" for side in "ab"]
    if not shutil.which("ip") or subprocess.run(["ip", "netns", "add", names[0]]).returncode:
        pytest.skip("needs iproute2 and the right to make network namespaces")
    try:
        commands = [
            f"netns add {names[1]}",
            f"-n {names[0]} link add wire type veth peer name wire netns {names[1]}",
        ]
        for number, name in enumerate(names, 1):
            commands.append(f"-n {name} address add 10.77.0.{number}/24 dev wire")
            commands += [f"-n {name} link set {link} up" for link in ("lo", "wire")]
        for command in commands:
            subprocess.run(["ip", *command.split()], check=True)
        yield [["ip", "netns", "exec", name] for name in names]
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


def test_keygen_keeps_the_secret_private_and_replaces_nothing(keys):
    before = (keys / "pi.key_secret").read_text()
    assert (keys / "pi.key_secret").stat().st_mode & 0o077 == 0
    assert cellgraph("keygen", "pi", "--dir", keys).returncode == 2
    assert (keys / "pi.key_secret").read_text() == before


def handshake(kind, endpoint, keys):
    """Whether a peer with these keys is let in."""
    failures = zmq.EVENT_DISCONNECTED | zmq.EVENT_HANDSHAKE_FAILED_AUTH
    with sockets.open_socket(kind, 10, keys) as peer:
        with peer.get_monitor_socket(failures | zmq.EVENT_HANDSHAKE_SUCCEEDED) as monitor:
            peer.connect(endpoint)
            assert monitor.poll(30_000)
            event = recv_monitor_message(monitor)["event"]
            peer.disable_monitor()
        return event == zmq.EVENT_HANDSHAKE_SUCCEEDED


def test_only_a_hosts_key_opens_the_bus(tmp_path, keys):
    port = free_port()
    (tmp_path / "two.yaml").write_text(FILE.format(bus=f"tcp://127.0.0.1:{port}"))
    with Launch(tmp_path / "two.yaml", "--host=server") as server:
        server.status("broker", lambda status: status["detail"] == "waiting for ramp")
        for name in ("pi", "viewer", "stranger", None):
            own = name and sockets.read_keys(keys / f"{name}.key_secret", keys / "server.key")
            assert handshake(zmq.PUB, f"tcp://127.0.0.1:{port}", own) == (name == "pi")
            assert handshake(zmq.SUB, f"tcp://127.0.0.1:{port + 1}", own) == (name == "pi")


def test_a_cut_link_heals_and_only_known_keys_may_read(tmp_path, keys, machines):
    at_server, at_pi = machines
    file, endpoint = tmp_path / "two.yaml", "tcp://10.77.0.1:9872"
    file.write_text(FILE.format(bus="tcp://10.77.0.1:9870"))

    def wait(where, condition, reader="viewer", timeout=60):
        own = keys / f"{reader}.key_secret", keys / "server.key"
        words = [*where, sys.executable, "-c", WAIT, endpoint, "writer", condition, *own]
        return int(subprocess.run(words, capture_output=True, timeout=timeout).stdout)

    with (
        Launch(file, "--host=server", prefix=at_server, endpoint=endpoint) as server,
        Launch(file, "--host=pi", prefix=at_pi, endpoint=endpoint) as pi,
    ):
        wait(at_pi, "status['seq'] > 100")
        subprocess.run([*at_pi, "ip", "link", "set", "wire", "down"], check=True)
        cut_at = wait(at_server, "status['seq'] == last")
        with pytest.raises(subprocess.TimeoutExpired):  # long enough for the connections to drop
            wait(at_server, "True", reader="stranger", timeout=6)
        subprocess.run([*at_pi, "ip", "link", "set", "wire", "up"], check=True)
        wait(at_pi, f"status['seq'] > {cut_at + 500}")
        assert (pi.stop(), server.wait()) == (0, 0)
    rows = (tmp_path / "out.txt").read_text().splitlines()
    assert len(rows) > cut_at + 500
    assert rows == totals(len(rows))
