"""A ROS 2 topic of battery states, by ROS 2's conventions for DDS and its environment variables."""

import os
import re
from types import ModuleType
from typing import Annotated, Any

from pydantic import AfterValidator

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.nodes.sensors.drivers.base import DeviceError

OUR_FRAME = "cellgraph"  # the `frame_id` of what the bridge publishes
HIGHEST_DOMAIN = 232  # beyond it, DDS's ports exceed 65535
DEPTH = 100  # messages that wait for a reader
_LOCAL = """<General>
  <Interfaces><NetworkInterface address="127.0.0.1"/></Interfaces>
  <AllowMulticast>false</AllowMulticast>
</General>"""
_PEERS = """<Discovery>
  <ParticipantIndex>auto</ParticipantIndex>
  <MaxAutoParticipantIndex>32</MaxAutoParticipantIndex>
  <Peers><Peer address="127.0.0.1"/></Peers>
</Discovery>"""


def _absolute(name: str) -> str:
    if not re.fullmatch(r"/?[A-Za-z_]\w*(/[A-Za-z_]\w*)*", name, re.ASCII):
        raise ValueError(f"'{name}' is no ROS 2 topic; write it like /robot_1/battery_state")
    return "/" + name.removeprefix("/")


TopicName = Annotated[str, AfterValidator(_absolute)]


def _library(part: str) -> ModuleType:
    return import_extra(f"cyclonedds.{part}", "ros2")


def message_class() -> Any:
    return import_extra("cellgraph.nodes.ros2.message", "ros2").BatteryState


def domain_id() -> int:
    text = os.environ.get("ROS_DOMAIN_ID") or "0"
    if not (text.isdecimal() and int(text) <= HIGHEST_DOMAIN):
        raise InputError(f"ROS_DOMAIN_ID is '{text}'; it must be from 0 to {HIGHEST_DOMAIN}")
    return int(text)


def check() -> None:
    """Refuse what cannot work, without joining any network."""
    message_class()
    domain_id()


def configuration() -> str:
    """Cyclone's, as a list in which the user's own comes last and so wins."""
    discovery = os.environ.get("ROS_AUTOMATIC_DISCOVERY_RANGE")
    local = discovery in ("LOCALHOST", "OFF") or os.environ.get("ROS_LOCALHOST_ONLY") == "1"
    parts = [_LOCAL, _PEERS] * local + [os.environ.get("CYCLONEDDS_URI", "")]
    return ",".join(filter(None, parts))


class Channel:
    """A reader or a writer. It starts threads, so make it only in the node's own process."""

    def __init__(self, topic: str, writes: bool = False) -> None:
        core, domains = _library("core"), _library("domain")
        policy = core.Policy
        # A reliable writer suits every reader, and a best-effort reader every writer.
        delivery = policy.Reliability.Reliable(0) if writes else policy.Reliability.BestEffort
        classic = policy.DataRepresentation(use_cdrv0_representation=True)
        quality = core.Qos(delivery, policy.History.KeepLast(DEPTH), classic)
        kind = _library("pub").DataWriter if writes else _library("sub").DataReader
        try:
            self._domain = domains.Domain(domain_id(), configuration())
            participant = domains.DomainParticipant(domain_id())
            named = _library("topic").Topic(participant, f"rt{topic}", message_class())
            self._end = kind(participant, named, quality)
        except core.DDSException as error:
            raise DeviceError(
                f"cannot join the DDS domain ({error}); check the network and CYCLONEDDS_URI"
            ) from None

    def take(self) -> list[Any]:
        """What has come since the last call, without the notices of writers that have left."""
        return [one for one in self._end.take(DEPTH) if one.sample_info.valid_data]

    def write(self, message: Any) -> None:
        self._end.write(message)

    def close(self) -> None:
        """Tells the others at once. Cyclone frees an entity with its last reference."""
        del self._end, self._domain
