"""What the `ros2` sensor makes of messages. DDS itself is tested in tests/peers."""

import math
from dataclasses import replace

import pytest

from cellgraph.cli.main import main
from cellgraph.nodes.ros2 import dds
from cellgraph.nodes.ros2.message import BatteryState, Header, Time
from cellgraph.nodes.ros2.sensor import BatteryTopic, Ros2Params
from cellgraph.nodes.sensors.drivers.reconnect import Link

UNSET = BatteryState(Header(Time(0, 0), ""), *[0.0] * 7, 0, 0, 0, False, [], [], "", "")
USUAL = replace(UNSET, voltage=7.4, current=-1.0, cell_voltage=[3.6, 3.8])


class Robot:
    def __init__(self, cells=2, **params):
        self.now, self.waiting = 0.0, []
        topic = BatteryTopic(Ros2Params(**params), cells, lambda: self.now, lambda name: self)
        self.link = Link(topic, "charging", cells, lambda: self.now)

    def take(self):
        waiting, self.waiting = self.waiting, []
        return waiting

    def send(self, *changes, after_s=1.0):
        self.now += after_s
        self.waiting = [replace(USUAL, **change) for change in changes]
        return self.link.read()


def test_every_current_counts_and_a_held_message_keeps_its_time_until_it_is_stale():
    robot = Robot()
    reading = robot.send({"current": -3.0}, {"current": -2.0}, {})
    assert (reading.earlier_a.tolist(), reading.current_a) == ([-3, -2], -1)
    held = robot.send(after_s=4)
    assert (held.voltage_v.tolist(), held.read_at.voltage_s) == ([3.6, 3.8], 1)
    assert robot.send(after_s=2) is None and "no BatteryState arrives" in robot.link.problem
    assert robot.send({}).current_a == -1


def test_a_temperature_left_at_zero_is_none_until_the_thermometer_has_shown_another():
    robot = Robot()
    assert robot.send({}).temperature_c.tolist() == []
    assert robot.send({"temperature": 1.0}).temperature_c.tolist() == [1]
    assert robot.send({}).temperature_c.tolist() == [0]
    assert robot.send({"cell_temperature": [20.0, 21.0]}).temperature_c.tolist() == [20, 21]
    assert [math.isnan(one) for one in robot.send({}).temperature_c] == [True, True]


@pytest.mark.parametrize("cells_v", [[], [math.nan] * 2, [0.0] * 2])
def test_without_cell_voltages_it_asks_for_series(cells_v):
    robot = Robot()
    assert robot.send({"cell_voltage": cells_v}) is None and "series:=2" in robot.link.problem
    assert Robot(1, series=2).send({"cell_voltage": cells_v}).voltage_v.tolist() == [7.4]


def test_two_batteries_on_one_topic_are_never_mixed():
    both = {"location": "left"}, {"location": "right", "current": 5.0}
    robot = Robot()
    assert robot.send(*both) is None and "'left' and 'right'" in robot.link.problem
    assert Robot(battery="left").send(*both).current_a == -1


def test_what_the_bridge_publishes_is_no_reading():
    robot, ours = Robot(), {"header": Header(Time(0, 0), dds.OUR_FRAME)}
    assert robot.send({}, ours).current_a == -1
    assert robot.send(ours, after_s=6) is None


@pytest.mark.parametrize(
    ("domain", "word", "said"),
    [
        ("0", "topic:=/2nd battery", "no ROS 2 topic"),
        ("300", "stale_s:=9", "ROS_DOMAIN_ID is '300'"),
    ],
)
def test_a_bad_topic_or_domain_is_refused_before_the_start(monkeypatch, capsys, domain, word, said):
    monkeypatch.setenv("ROS_DOMAIN_ID", domain)
    assert main(["check", "ros2", "cell:=generic_nmc", "cells:=2", word]) == 2
    assert said in capsys.readouterr().err
