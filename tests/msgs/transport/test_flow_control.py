"""The delivery protocol on a channel that loses messages, without processes."""

import copy
import random

import pytest

from cellgraph.msgs.transport.flow_control import Ack, Edge, FlowControl
from cellgraph.msgs.transport.streams import HEADER, Reader, Stream, Writer

STREAM = Stream("t", "source", "t", paced=True)
NAME = STREAM.name


def new_ledger():
    return FlowControl(["source", "reader"], {"source": STREAM}, [Edge(STREAM, "reader", True)], 16)


def test_the_source_starts_only_when_every_node_has_heard_the_broker():
    ledger = new_ledger()
    ledger.take(Ack("source", {NAME: 0}, {}, {}, heard=True), 0)
    ledger.take(Ack("reader", {}, {NAME: 0}, {NAME: 0}), 0)
    assert ledger.absent() == ["reader"]
    assert not ledger.control("source").go
    ledger.take(Ack("reader", {}, {NAME: 0}, {NAME: 0}, heard=True), 0)
    assert ledger.control("source").go


def test_a_broker_that_restarts_from_an_old_snapshot_lets_the_source_go_on():
    ledger = new_ledger()
    ledger.take(Ack("source", {NAME: 100}, {}, {}, heard=True), 0)
    ledger.take(Ack("reader", {}, {NAME: 97}, {NAME: 90}, heard=True), 0)
    ledger.pace({NAME: 40}, 0)
    assert ledger.control("source").credit == 97 + 16


def test_a_live_reader_counts_a_gap_and_follows_a_restarted_publisher():
    reader = Reader(paced=False, reliable=False)
    assert all(reader.accept(number) for number in (5, 6, 9, 2, 3))
    assert reader.missed == 2


@pytest.mark.parametrize("seed", range(10))
def test_losses_and_crashes_leave_every_message_delivered_once(seed):
    chance = random.Random(seed).random
    ledger, writer, seen = new_ledger(), Writer(STREAM.key, keeps=True), {NAME: 0}
    reader, received = saved = Reader(paced=True, reliable=True), []
    saved = copy.deepcopy(saved)
    for turn in range(5000):
        ledger.take(Ack("source", {NAME: writer.sent}, {}, {}, 0, True, writer.sent == 200), turn)
        ledger.take(Ack("reader", {}, {NAME: reader.got}, {NAME: saved[0].got}, 0, True), turn)
        ledger.pace(seen, 0)
        control = ledger.control("source")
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
            ledger, seen[NAME] = new_ledger(), seen[NAME] // 2  # from an old snapshot
    assert control.done
    assert saved[1] == list(range(200))
