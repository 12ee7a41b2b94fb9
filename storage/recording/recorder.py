"""A recording: each topic as JSON with a schema, and the pack's state for ROS 2."""

import json
import math
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.storage.recording import battery_state
from cellgraph.storage.recording.container import MAX_CHANNELS, Writer
from cellgraph.storage.recording.log_clock import LogClock
from cellgraph.storage.rotation import SingleFile

FORMAT = "cellgraph"
VERSION = 1
_MAX_WAITING = 100_000  # cell voltages held until their sample's state comes
_MAX_EARLY = 50_000  # messages; beyond that, the graph has no sensor
_JSON_TYPES = {bool: "boolean", str: "string", bytes: "string"}
_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=repr).encode


class Recorder:
    """Takes plain messages. After `flush` it can be pickled, and the copy goes on from there."""

    def __init__(
        self,
        files: Path | SingleFile,
        design_ah: float = math.nan,
        ros2_only: bool = False,
        series: int = 1,
        chemistry: str = "",
    ) -> None:
        self.files = files if isinstance(files, SingleFile) else SingleFile(files)
        self.messages = 0
        self._ros2_only, self._pack = ros2_only, (design_ah, series, chemistry)
        self._writer: Writer | None = None
        self._clock = LogClock()
        self._early: list[tuple[str, Message]] = []  # until a measurement says what time it is
        self._channels: dict[str, int] = {}
        self._waiting: dict[str, dict[int, Message]] = {}  # by topic and seq
        self._faults: dict[str, dict[tuple[str, int], Message]] = {}  # the active, by namespace

    def add(self, topic: str, message: Message) -> None:
        try:
            if topic.endswith(topics.MEASUREMENT):
                self._on_measurement(topic, message)
            if self._writer:
                self._record(topic, message)
            # Nodes report their status before any sample, also in a launch that fails to start.
            elif not topic.endswith("/status"):
                self._early.append((topic, message))
                if len(self._early) > _MAX_EARLY:
                    self._begin(math.nan, message["time_s"] or 0.0)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(f"cannot be recorded: {error}") from None

    def flush(self) -> None:
        if self._writer:
            self._writer.flush()
        self.files.prune()

    def close(self) -> None:
        if self._early:
            self._begin(math.nan, 0.0)
        if self._writer:
            self._writer.finish()
        self.files.prune(closing=True)

    def _on_measurement(self, topic: str, message: Message) -> None:
        prefix = topic.removesuffix(topics.MEASUREMENT)
        stamps = self._clock.add(prefix, message), message["time_s"] or 0.0
        if self._writer is None:
            self._begin(*stamps)
        elif self._clock.leads(prefix) and self.files.is_over(self._writer.file.size, *stamps):
            self._writer.finish()
            self._early = [  # so that each part says by itself which faults are active
                (name + topics.FAULT, fault)
                for name, active in self._faults.items()
                for fault in active.values()
            ]
            self._begin(*stamps)

    def _begin(self, unix_s: float, time_s: float) -> None:
        path, metadata = self.files.begin(unix_s, time_s), {FORMAT: {"version": str(VERSION)}}
        self._writer = Writer(path, "ros2" if self._ros2_only else "", metadata)
        early, self._early, self._channels = self._early, [], {}
        for topic, message in early:
            self._record(topic, message)

    def _record(self, topic: str, message: Message) -> None:
        kind = "/".join(topic.split("/")[-2:])
        if not self._ros2_only:
            self._add_json(topic, message)
        self._follow_pack(topic.removesuffix(kind), kind, message)

    def _write(
        self, topic: str, message: Message, time_ns: int, data: bytes, encoding: str
    ) -> None:
        assert self._writer
        if topic not in self._channels:
            if len(self._channels) == MAX_CHANNELS:
                raise ValueError(f"MCAP holds at most {MAX_CHANNELS:,} topics")
            schema = battery_state.SCHEMA if encoding == "cdr" else _schema(topic, message)
            self._channels[topic] = self._writer.add_channel(topic, encoding, schema)
        self._writer.add(self._channels[topic], time_ns, message["seq"] % 2**32, data)
        self.messages += 1
        if self._writer.is_full:
            self._writer.flush()

    def _add_json(self, topic: str, message: Message) -> None:
        time_ns = self._clock.time_ns(topic, message)
        self._write(topic, message, time_ns, _to_json(message).encode(), "json")

    def _follow_pack(self, prefix: str, kind: str, message: Message) -> None:
        """A BatteryState needs a sample's measurement and its state, which come in either order."""
        if kind == topics.FAULT:
            active, key = self._faults.setdefault(prefix, {}), (message["code"], message["cell"])
            active.pop(key, None)
            if message["active"]:
                active[key] = message
        if kind not in (topics.MEASUREMENT, topics.STATE):
            return
        pair = [
            self._waiting.setdefault(prefix + k, {}) for k in (topics.MEASUREMENT, topics.STATE)
        ]
        own, seq = self._waiting[prefix + kind], message["seq"]
        own[seq] = message
        if len(own) > 64 + _MAX_WAITING // (32 + len(message.get("voltage_v") or message["soc"])):
            del own[next(iter(own))]
        if all(seq in side for side in pair):
            measurement, state = (side[seq] for side in pair)
            for side in pair:
                while (oldest := next(iter(side))) != seq:
                    del side[oldest]
                del side[seq]
            faults = self._faults.get(prefix, {}).values()
            codes = {fault["code"] for fault in faults if fault["severity"] == "fault"}
            time_ns = self._clock.time_ns(prefix + topics.MEASUREMENT, measurement)
            data = battery_state.encode(time_ns, measurement, state, codes, *self._pack)
            self._write(f"/{prefix}{battery_state.TOPIC}", state, time_ns, data, "cdr")


def _schema(topic: str, message: Message) -> tuple[str, str, bytes]:
    parts = [part for part in topic.split("/") if not part.isdigit()]
    name = "node.status" if parts[-1:] == ["status"] else ".".join(parts[-2:])
    return f"cellgraph.{name}", "jsonschema", json.dumps(_type_of(message, name)).encode()


def _type_of(value: Any, name: str) -> dict[str, Any]:
    if isinstance(value, dict):
        return {"type": "object", "properties": {k: _type_of(v, k) for k, v in value.items()}}
    if isinstance(value, list):
        fallback = "" if name in ("subscribes", "publishes") else 0.0
        return {"type": "array", "items": _type_of(value[0] if value else fallback, name)}
    return {"type": _JSON_TYPES.get(type(value), "number")}
