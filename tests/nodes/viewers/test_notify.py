import json
import threading
from contextlib import closing, contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest
from viewing import fault, feed, start, until

from cellgraph.common.errors import InputError
from cellgraph.launch.loader import load
from cellgraph.nodes.viewers import couriers
from cellgraph.nodes.viewers.notify import NotifyNode


class Phone(BaseHTTPRequestHandler):
    def do_POST(self):
        notice = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
        self.server.answers.wait()
        if not (refuses := self.server.refuses):
            self.server.got.append(notice)
        self.send_response(503 if refuses else 200)
        self.end_headers()

    def log_message(self, *_):
        pass


@pytest.fixture
def phone():
    with ThreadingHTTPServer(("127.0.0.1", 0), Phone) as server:
        server.got, server.refuses, server.answers = [], False, threading.Event()
        server.url = f"json://127.0.0.1:{server.server_port}/secret"
        server.answers.set()
        threading.Thread(target=server.serve_forever, args=(0.02,)).start()
        yield server
        server.answers.set()
        server.shutdown()


@contextmanager
def notifier(phone, **params):
    with closing(start(NotifyNode, urls=phone.url, **params)) as node:
        node.clock.wall, node.clock._wall_s = (lambda: 0.0), 0.0
        at(node, 0)
        yield node


def at(node, time_s, *all_topics):
    node.on_message("pack/measurement", {"time_s": time_s})
    node.on_tick()
    for messages in all_topics:
        feed(node.on_message, messages)
    node.on_tick()


def titles(phone, node):
    """All that has been sent, as a last notice shows."""
    node._send("last", ["last"], "info")
    until(lambda: phone.got and phone.got[-1]["message"] == "last")
    return [notice["title"].removeprefix("Battery: ") for notice in phone.got[:-1]]


def test_a_fault_is_told_once_when_it_begins_and_once_when_it_ends(phone):
    with notifier(phone) as node:
        for time_s in range(1, 5):
            at(node, time_s, fault(detail=f"3.7{time_s} V"))
        at(node, 5, fault(active=False))
        assert titles(phone, node) == ["Cell 2: voltage too high", "Over: Cell 2: voltage too high"]
    assert "(3.71 V). Stop charging." in phone.got[0]["message"]
    assert [notice["type"] for notice in phone.got[:2]] == ["failure", "success"]


def test_many_at_once_are_one_message_and_a_hiccup_is_none(phone):
    with notifier(phone) as node:
        at(node, 1, fault("sensor_lost", 0, severity="warning"))
        at(node, 3, fault("sensor_lost", 0, False, "warning"))
        at(node, 60, *(fault("under_voltage", cell) for cell in range(1, 17)))
        assert titles(phone, node) == ["Cell 1: voltage too low (and 15 more)"]


def test_a_fault_that_keeps_returning_is_over_only_once_it_stays_away(phone):
    with notifier(phone) as node:
        for minute in range(1, 101):
            at(node, 60 * minute, fault(active=minute % 2 == 1))
        at(node, 9000)
        assert len(node._told) == 1
        at(node, 9700)
        assert [title.startswith("Over") for title in titles(phone, node)] == [False, True] * 2


def test_a_restart_repeats_nothing_and_tells_what_ended_meanwhile(phone):
    finding = fault("self_discharge", 3, severity="warning")
    with notifier(phone) as first:
        at(first, 1, fault(), finding)
        at(first, 20)
        assert len(titles(phone, first)) == 2
    phone.got.clear()
    with notifier(phone) as second:
        second.resume(json.loads(json.dumps(first.checkpoint())), 60.0)
        at(second, 30, finding)
        at(second, 400)
        assert titles(phone, second) == ["Over: Cell 2: voltage too high"]


def test_a_banks_findings_and_its_packs_faults_name_the_pack(phone):
    finding = fault("pack_off_bus", 2, severity="warning")["pack/fault"] | {"pack": "right"}
    with notifier(phone) as node:
        at(node, 1, {"bank/fault": finding, "left/pack/fault": fault()["pack/fault"]})
        at(node, 20)
        told = titles(phone, node)
    assert told[0].endswith("left: Cell 2: voltage too high")
    assert "right: " in told[1] and "Cell" not in told[1]


def test_what_the_owner_does_not_want_is_not_sent(phone):
    with notifier(phone, warnings=False, ignore=["over_voltage"]) as node:
        at(node, 1, fault(), fault("self_discharge", severity="warning"), fault("sense_wire"))
        at(node, 60)
        assert titles(phone, node) == ["Cell 2: bad sense wire"]


def test_a_service_that_hangs_or_refuses_holds_nothing_up_and_is_tried_again(
    phone, monkeypatch, caplog
):
    monkeypatch.setattr(couriers, "RETRY_S", (0.01, 0.01))
    phone.answers.clear()
    phone.refuses = True
    with notifier(phone) as node:
        at(node, 1, fault())
        at(node, 2, fault(active=False))
        phone.answers.set()
        until(lambda: node.on_tick() or "cannot notify" in node.trouble)
        phone.refuses = False
        assert len(titles(phone, node)) == 2
    assert "cannot notify" in caplog.text and "secret" not in caplog.text


def test_the_launch_checks_the_urls_without_repeating_them(monkeypatch):
    def check(*words):
        launch = load("sim", list(words))
        found = [one for one in launch.entries if one.kind is NotifyNode]
        return [len(couriers.services(one.params.urls)) for one in found]

    monkeypatch.delenv(couriers.URLS, raising=False)
    assert check() == check("notify:=false") == []
    assert check("notify:=json://127.0.0.1:1/a") == [1]
    with pytest.raises(InputError, match=couriers.URLS):
        check("notify:=true")
    monkeypatch.setenv(couriers.URLS, "json://127.0.0.1:1/a json://127.0.0.1:1/b")
    assert check("notify:=true") == [2]
    with pytest.raises(InputError, match="cannot use URL 1") as refusal:
        check("notify:=nonesuch://secret")
    assert "secret" not in str(refusal.value)
