"""The delivery rules, with real processes."""

import json
import sys

import msgpack
import zmq
from graph import Launch, free_endpoint
from toy_nodes import totals, toy_launch

from cellgraph.msgs.transport.flow_control import window_for


def written(folder):
    return (folder / "out.txt").read_text().splitlines()


def test_a_slow_node_paces_the_source_and_loses_nothing(tmp_path):
    with Launch(toy_launch(tmp_path, total="{work_s: 0.001}"), samples=1500) as run:
        newest = {"pack/measurement": 0, "total": 0}
        while newest["total"] < 1499:
            topic, message = run.subscriber("*").receive(60)
            newest[topic] = message["seq"]
            if newest["total"]:
                assert newest["pack/measurement"] - newest["total"] <= window_for(1)
        assert run.wait() == 0
    assert written(tmp_path) == totals(1500)


def test_a_stuck_subscriber_holds_nothing_up_and_cannot_publish(tmp_path):
    endpoint = free_endpoint()
    with zmq.Context() as context, context.socket(zmq.XSUB) as stuck:
        stuck.rcvhwm, stuck.rcvbuf, stuck.linger = 1, 1024, 0
        stuck.connect(endpoint)
        stuck.send(b"\1")
        with Launch(toy_launch(tmp_path), samples=30_000, endpoint=endpoint) as run:
            assert stuck.poll(60_000)
            stuck.send_multipart([b"total", msgpack.packb({"seq": 0, "time_s": 0, "value": -1})])
            assert run.wait() == 0
    assert written(tmp_path) == totals(30_000)


def test_a_late_subscriber_gets_capacity_and_the_active_faults(tmp_path):
    file = toy_launch(tmp_path, "  - node: toy_nodes:Alarm")
    with Launch(file, samples=10**6, period_s=0.01) as run:
        run.status("alarm", lambda status: status["seq"] > 5)
        assert run.wait_for("cell/1/capacity") == {
            "seq": 0,
            "time_s": 0.0,
            "cell": 1,
            "capacity_ah": 2.5,
        }
        assert run.wait_for("pack/fault")["code"] == "stays"
        assert run.subscriber("pack/fault").receive(0) is None


def test_a_malformed_message_is_counted_and_stops_nobody(tmp_path):
    with Launch(toy_launch(tmp_path), samples=10**6, period_s=0.01, spoil=3) as run:
        status = run.status("total", lambda status: status["seq"] > 5)
        assert (status["malformed"], status["restarts"]) == (1, 0)
        assert run.stop() == 0
    assert "current_a is 'lots', not a number" in run.output
    assert written(tmp_path)[2:4] == ["2 3", "4 7"]


def test_namespaces_and_remapping_keep_two_packs_apart(tmp_path):
    (tmp_path / "half.yaml").write_text("""
args: {samples: 1}
nodes:
  - {node: toy_nodes:Ramp, params: {samples: $(samples)}}
  - {node: toy_nodes:Total, remap: {total: sum}}
""")
    (tmp_path / "both.yaml").write_text("""
args: {endpoint: null}
endpoint: $(endpoint)
include:
  - {file: half.yaml, namespace: a, args: {samples: 300}}
  - {file: half.yaml, namespace: b, args: {samples: 700}}
nodes:
  - {name: one, node: toy_nodes:Writer, remap: {total: a/sum}, params: {path: a.txt}}
  - {name: two, node: toy_nodes:Writer, remap: {total: /b/sum}, params: {path: b.txt}}
""")
    with Launch(tmp_path / "both.yaml") as run:
        assert run.wait() == 0, run.output
    assert (tmp_path / "a.txt").read_text().splitlines() == totals(300)
    assert (tmp_path / "b.txt").read_text().splitlines() == totals(700)


def test_an_outside_command_gets_every_message_and_may_publish(tmp_path):
    (tmp_path / "double.py").write_text("""
import json, os, msgpack, zmq
context = zmq.Context()
out, sub = context.socket(zmq.XPUB), context.socket(zmq.SUB)
out.connect(os.environ["CELLGRAPH_PUBLISH"])
out.recv()
sub.connect(os.environ["CELLGRAPH_ENDPOINT"])
sub.subscribe("total")
factor = json.loads(os.environ["CELLGRAPH_PARAMS"])["factor"]
with open("seen.txt", "w", buffering=1) as seen:
    while True:
        message = msgpack.unpackb(sub.recv_multipart()[1])
        print(message["seq"], file=seen)
        message["value"] *= factor
        out.send_multipart([b"double", msgpack.packb(message)])
""")
    entry = {
        "command": [sys.executable, "double.py"],
        "params": {"factor": 2},
        "subscribes": ["total"],
        "publishes": ["double"],
    }
    file = toy_launch(tmp_path, f"  - {json.dumps(entry)}")
    with Launch(file, samples=10**6, period_s=0.002) as run:
        message = run.wait_for("double", lambda message: message["seq"] > 50)
        assert message["value"] == message["seq"] * (message["seq"] + 1)
        assert run.stop() == 0
    seen = (tmp_path / "seen.txt").read_text().split()
    assert seen == [str(k) for k in range(len(written(tmp_path)))]
