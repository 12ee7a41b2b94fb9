import csv
import pickle
import re
import sys
import time
from pathlib import Path

import msgpack
import numpy as np
import pytest
import zmq
from graph import Launch, free_endpoint
from hardware import Clock, pack_of, steady, until

from cellgraph.common.errors import InputError
from cellgraph.launch.loader import load
from cellgraph.msgs.codec import MAX_MESSAGE_BYTES, MalformedMessage
from cellgraph.nodes.external import program
from cellgraph.nodes.sensors import current_source, external
from cellgraph.nodes.sensors.current_source import link_ina
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.runtime.node import Context
from cellgraph.sim.scenario import Scenario

PAGE = Path(__file__).parents[3] / "docs/engineer/external.md"
PACK = {"cell": "generic_nmc", "cells": 3, "cells_per_process": 3, "monitor": False}
SAMPLE = {"time_s": 0, "current_a": -3.6, "voltage_v": [3.7, 3.7, 3.7]}


class Listener:
    """The node, a second of wall time before each message."""

    def __init__(self, **params):
        self.clock, self.sent, self.node = Clock(), [], None
        self.params = external.ExternalParams(listen=free_endpoint(), **params)
        self.start()

    def start(self, snapshot=None):
        if self.node:
            self.node.close()
            self.params.listen = free_endpoint()
        self.node = external.ExternalNode(self.params, Context("sensor", self._keep, pack_of(3)))
        self.node.clock = self.clock
        self.node.start(snapshot and pickle.loads(snapshot))

    def _keep(self, topic, message):
        self.sent += [message] if topic == "pack/measurement" else []

    def hear(self, time_s, **fields):
        """Returns what was published: seq, time, charge in mAh and uncounted time."""
        self.clock.now += 1
        self.node.take("pack/measurement", SAMPLE | {"time_s": time_s} | fields)
        last = self.sent[-1]
        return last["seq"], last["time_s"], round(1000 * last["charge_ah"], 6), last["uncounted_s"]


def test_three_fields_are_enough_and_the_rest_pass():
    listener = Listener(current_sign="discharging")
    assert [listener.hear(time_s) for time_s in (50, 51)] == [(0, 50, 0, 0), (1, 51, 1, 0)]
    listener.hear(52, voltage_v=[3.7, None, 65535], bleed_a=[0.1, None, 0], temperature_c=[20])
    last = listener.sent[-1]
    np.testing.assert_equal(last["voltage_v"], [3.7, np.nan, np.nan])
    assert (last["bleed_a"].tolist(), last["temperature_c"].tolist()) == ([0.1, 0, 0], [20])


def test_a_gap_shows_and_is_bridged_only_by_the_programs_own_count():
    plain, counting = Listener(), Listener()
    plain.hear(0, seq=7)
    assert plain.hear(4, seq=11) == (4, 4, -1, 3)
    counting.hear(0, seq=7, charge_ah=1.0)
    assert counting.hear(4, seq=11, charge_ah=0.998) == (4, 4, -2, 0)
    assert plain.node.missed == counting.node.missed == 3


@pytest.mark.parametrize(
    ("time_s", "seq", "expected"),
    [(0, 0, (2, 102, -1, 1)), (102, 0, (2, 102, -1, 1)), (102, 7, (2, 102, -2, 0))],
)
def test_a_restart_of_the_program_or_its_counter_causes_no_jump(time_s, seq, expected):
    listener = Listener()
    listener.hear(100, seq=5, charge_ah=-0.05)
    listener.hear(101, seq=6, charge_ah=-0.051)
    assert listener.hear(time_s, seq=seq, charge_ah=0) == expected
    after = listener.hear(time_s + 1, seq=seq + 1, charge_ah=-0.001)
    assert after == (3, 103, expected[2] - 1, expected[3])


@pytest.mark.parametrize("total_ah", [-0.4, 0.4])
def test_a_counter_that_begins_again_after_a_reboot_is_not_taken_for_charge(total_ah):
    listener = Listener()
    listener.hear(1.7e9, charge_ah=total_ah)
    assert listener.hear(1.7e9 + 600, charge_ah=-0.001, current_a=-1.0)[2:] == (0, 600)
    assert listener.hear(1.7e9 + 601, charge_ah=-0.003)[2:] == (-2, 600)


def test_the_programs_date_and_pack_voltage_pass():
    listener = Listener()
    listener.hear(0)
    listener.hear(1, unix_s=1.7e9, pack_voltage_v=11.1)
    first, second = ((sent["unix_s"], sent["pack_voltage_v"]) for sent in listener.sent)
    assert first == pytest.approx((time.time(), np.nan), abs=600, nan_ok=True)
    assert second == (1.7e9, 11.1)


@pytest.mark.parametrize("numbered", [False, True])
def test_after_a_crash_of_the_node_seq_goes_on(numbered):
    listener = Listener()
    for time_s in range(6):
        if time_s == 3:
            snapshot = pickle.dumps(listener.node.snapshot())
        if time_s == 5:
            listener.start(snapshot)
        last = listener.hear(time_s, **({"seq": time_s} if numbered else {}))
    assert (np.diff([message["seq"] for message in listener.sent]) > 0).all()
    assert last[2:] == ((-3, 2) if numbered else (-2, 3))


def test_absurd_numbers_do_not_enter_the_totals():
    listener = Listener()
    listener.hear(0, charge_ah=0)
    assert listener.hear(1, charge_ah=1e300, current_a=1e308, bleed_a=[1e308] * 3) == (1, 1, 0, 1)
    assert not listener.sent[-1]["bleed_a"].any()
    assert listener.hear(2, charge_ah=1e300, uncounted_s=1e300) == (2, 2, 0, 2)


def test_a_shunt_gives_the_current(monkeypatch):
    rig = Rig(pack_of(3), Scenario(**steady(-1.8)), Clock(5.0))
    monkeypatch.setattr(current_source, "link_ina", lambda *given: link_ina(*given[:2], rig))
    listener = Listener(shunt={"shunt_ohm": 0.002, "current_sign": "charging"})
    listener.hear(0, charge_ah=0)
    assert listener.hear(2, charge_ah=0) == (1, 2, -1, 0)


@pytest.mark.parametrize(
    ("fields", "said"),
    [
        ({"voltage_v": [3.7]}, "cells:=1"),
        ({"current_a": "1"}, "not a number"),
        ({"time_s": None}, "time_s"),
        ({"unix_s": 1.7e12}, "in seconds"),
        ({"time_s": 1.7e18}, "in seconds"),
    ],
)
def test_an_unfit_message_leaves_no_trace(fields, said):
    listener = Listener()
    listener.hear(0)
    with pytest.raises(MalformedMessage, match=said):
        listener.hear(**{"time_s": 1} | fields)
    assert listener.hear(2) == (1, 2, -2, 0)


def test_a_flood_of_sound_messages_is_cut_at_the_limit(monkeypatch):
    monkeypatch.setattr(program, "MAX_BURST", 50)
    monkeypatch.setattr(program, "MAX_RATE_HZ", 1e-6)
    listener = Listener()
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.connect(listener.params.listen)
        until(lambda: listener.node.poll() or socket.poll(0))
        for time_s in range(200):
            socket.send_multipart([b"pack/measurement", msgpack.packb(SAMPLE | {"time_s": time_s})])
        until(lambda: listener.node.poll() or listener.node.malformed == 150)
    assert [message["time_s"] for message in listener.sent] == list(range(50))


def test_only_loopback_may_be_listened_on():
    with pytest.raises(InputError, match="use 127"):
        load("external", ["cell:=generic_nmc", "cells:=3", "listen:=tcp://0.0.0.0:9873"])


def test_the_documented_program_runs_through_the_graph(tmp_path):
    for name, text in re.findall(r"```\w+\n# (\S+)\n(.*?)```", PAGE.read_text(), re.DOTALL):
        text = text.replace("command: python", f"command: {sys.executable}")
        (tmp_path / name).write_text(text.replace("sleep(0.1)", "sleep(0.01)"))
    with Launch(tmp_path / "my_pack.yaml", out=tmp_path / "out.csv", **PACK) as run:
        assert run.wait() == 0, run.output
    rows = list(csv.DictReader((tmp_path / "out.csv").read_text().splitlines()))
    assert len(rows) == 3 * 50
    first, second, third = (float(row["soc"]) for row in rows[-3:])
    assert 0.2 < second < first < third < 0.8


def test_the_graph_carries_on_past_oversized_nested_and_flooding_messages():
    listen = free_endpoint()
    with Launch("external", listen=listen, **PACK) as run, zmq.Context() as context:
        socket = context.socket(zmq.XPUB)
        socket.sndhwm, socket.linger, socket.rcvtimeo = 0, 0, 120_000
        socket.connect(listen)
        socket.recv()

        def send(payload):
            socket.send_multipart([b"pack/measurement", payload])

        def still_estimates(time_s):
            for _ in range(600):  # until the flood has passed, or the connection is back
                send(msgpack.packb(SAMPLE | {"time_s": time_s}))
                received = run.subscriber("cell/3/soc").receive(0.2)
                if received and received[1]["time_s"] == time_s:
                    return True

        send(b"\x81\xa1a" + b"\x91" * 100_000 + b"\x00")
        send(msgpack.packb(SAMPLE | {"voltage_v": [3.7]}))
        assert still_estimates(1)
        assert run.status("sensor")["malformed"] == 2
        send(msgpack.packb(SAMPLE | {"time_s": 1.5, "padding": "x" * MAX_MESSAGE_BYTES}))
        assert still_estimates(2)
        for _ in range(1000):
            send(b"\x80")
        assert still_estimates(3)
        status = run.status("sensor")
        assert status["malformed"] >= 1000
        assert status["restarts"] == 0
        socket.close()
