"""The delivery protocol on a channel that loses messages, without processes."""

import copy
import random

import pytest

from cellgraph.msgs.ledger import Edge, Ledger, Report
from cellgraph.msgs.streams import HEADER, Inlet, Outlet, Stream

STREAM = Stream("t", "source", "t", paced=True)
NAME = STREAM.name


def new_ledger():
    return Ledger(["source", "reader"], {"source": STREAM}, [Edge(STREAM, "reader", True)], 16)


def test_the_source_starts_only_when_every_node_has_heard_the_broker():
    ledger = new_ledger()
    ledger.take(Report("source", {NAME: 0}, {}, {}, heard=True), 0)
    ledger.take(Report("reader", {}, {NAME: 0}, {NAME: 0}), 0)
    assert ledger.absent() == ["reader"]
    assert not ledger.control("source").go
    ledger.take(Report("reader", {}, {NAME: 0}, {NAME: 0}, heard=True), 0)
    assert ledger.control("source").go


def test_a_broker_that_restarts_from_an_old_snapshot_lets_the_source_go_on():
    ledger = new_ledger()
    ledger.take(Report("source", {NAME: 100}, {}, {}, heard=True), 0)
    ledger.take(Report("reader", {}, {NAME: 97}, {NAME: 90}, heard=True), 0)
    ledger.pace({NAME: 40}, 0)
    assert ledger.control("source").credit == 97 + 16


def test_a_live_reader_counts_a_gap_and_follows_a_restarted_publisher():
    inlet = Inlet(paced=False, reliable=False)
    assert all(inlet.accept(number) for number in (5, 6, 9, 2, 3))
    assert inlet.missed == 2


@pytest.mark.parametrize("seed", range(10))
def test_losses_and_crashes_leave_every_message_delivered_once(seed):
    chance = random.Random(seed).random
    ledger, outlet, seen = new_ledger(), Outlet(STREAM.key, keeps=True), {NAME: 0}
    inlet, received = saved = Inlet(paced=True, reliable=True), []
    saved = copy.deepcopy(saved)
    for turn in range(5000):
        ledger.take(
            Report("source", {NAME: outlet.sent}, {}, {}, 0, True, outlet.sent == 200), turn
        )
        ledger.take(Report("reader", {}, {NAME: inlet.got}, {NAME: saved[0].got}, 0, True), turn)
        ledger.pace(seen, 0)
        control = ledger.control("source")
        if control.done:
            break
        frames = outlet.since(control.resend[NAME]) if control.resend else []
        outlet.forget_before(control.forget[NAME])
        while outlet.sent < min(200, control.credit):
            frames.append(outlet.frame(b"%d" % outlet.sent))
        if frames:
            seen[NAME] = outlet.sent
        for frame in (frame[len(STREAM.key) :] for frame in frames if chance() > 0.1):
            if inlet.accept(HEADER.unpack_from(frame)[0]):
                received.append(int(frame[HEADER.size :]))
        if chance() < 0.3:
            saved = copy.deepcopy((inlet, received))
        elif chance() < 0.1:
            inlet, received = copy.deepcopy(saved)
        elif chance() < 0.05:
            ledger, seen[NAME] = new_ledger(), seen[NAME] // 2  # from an old snapshot
    assert control.done
    assert saved[1] == list(range(200))
