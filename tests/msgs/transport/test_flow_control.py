"""The delivery protocol on a channel that loses messages, without processes."""

import copy
import random

import pytest

from cellgraph.msgs.transport.flow_control import Ack, Edge, FlowControl
from cellgraph.msgs.transport.streams import HEADER, Reader, Stream, Writer

STREAM = Stream("t", "source", "t", lockstep=True)
NAME = STREAM.name


def new_flow():
    return FlowControl(["source", "reader"], {"source": STREAM}, [Edge(STREAM, "reader", True)], 16)


def test_the_source_starts_only_when_every_node_has_heard_the_broker():
    flow = new_flow()
    flow.take(Ack("source", {NAME: 0}, {}, {}, heard=True), 0)
    flow.take(Ack("reader", {}, {NAME: 0}, {NAME: 0}), 0)
    assert flow.absent() == ["reader"]
    assert not flow.control("source").go
    flow.take(Ack("reader", {}, {NAME: 0}, {NAME: 0}, heard=True), 0)
    assert flow.control("source").go


def test_a_broker_that_restarts_from_an_old_snapshot_lets_the_source_go_on():
    flow = new_flow()
    flow.take(Ack("source", {NAME: 100}, {}, {}, heard=True), 0)
    flow.take(Ack("reader", {}, {NAME: 97}, {NAME: 90}, heard=True), 0)
    flow.renew_credits({NAME: 40}, 0)
    assert flow.control("source").credit == 97 + 16


def test_a_live_reader_counts_a_gap_and_follows_a_restarted_publisher():
    reader = Reader(repeats=False, reliable=False)
    assert all(reader.accept(number) for number in (5, 6, 9, 2, 3))
    assert reader.missed == 2


@pytest.mark.parametrize("seed", range(10))
def test_losses_and_crashes_leave_every_message_delivered_once(seed):
    chance = random.Random(seed).random
    flow, writer, seen = new_flow(), Writer(STREAM.key, keeps=True), {NAME: 0}
    reader, received = saved = Reader(repeats=True, reliable=True), []
    saved = copy.deepcopy(saved)
    for turn in range(5000):
        flow.take(Ack("source", {NAME: writer.sent}, {}, {}, 0, True, writer.sent == 200), turn)
        flow.take(Ack("reader", {}, {NAME: reader.got}, {NAME: saved[0].got}, 0, True), turn)
        flow.renew_credits(seen, 0)
        control = flow.control("source")
        if control.done:
            break
        frames = writer.since(control.resend[NAME]) if control.resend else []
        writer.forget_before(control.forget[NAME])
        while writer.sent < min(200, control.credit):
            frames.append(writer.frame(b"%d" % writer.sent))
        if frames:
            seen[NAME] = writer.sent
        for frame in (frame[len(STREAM.key) :] for frame in frames if chance() > 0.1):
            if reader.accept(HEADER.unpack_from(frame)[0]):
                received.append(int(frame[HEADER.size :]))
        if chance() < 0.3:
            saved = copy.deepcopy((reader, received))
        elif chance() < 0.1:
            reader, received = copy.deepcopy(saved)
        elif chance() < 0.05:
            flow, seen[NAME] = new_flow(), seen[NAME] // 2  # from an old snapshot
    assert control.done
    assert saved[1] == list(range(200))


@pytest.mark.parametrize(("dispensable", "starts"), [({"reader"}, True), (set(), False)])
def test_protection_does_not_wait_long_for_a_viewer(dispensable, starts):
    flow = FlowControl(["source", "reader"], {"source": None}, [], 16, frozenset(dispensable))
    for now in (100, 105, 111):
        assert not flow.go
        flow.take(Ack("source", {NAME: 0}, {}, {}, heard=True), now)
    assert flow.go == starts
