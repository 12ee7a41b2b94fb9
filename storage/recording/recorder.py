"""A recording: each topic as JSON with a schema, and the pack's state for ROS 2."""

import itertools
import json
import logging
import math
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message
from cellgraph.storage.recording import battery_state
from cellgraph.storage.recording.container import MAX_CHANNELS, Writer

FORMAT = "cellgraph"
VERSION = 1
_MAX_WAITING = 100_000  # cell voltages held until their sample's state comes
_JSON_TYPES = {bool: "boolean", str: "string", bytes: "string"}
_to_json = json.JSONEncoder(separators=(",", ":"), allow_nan=False, default=repr).encode


class Recorder:
    """Takes plain messages. After `flush` it can be pickled, and the copy goes on from there."""

    def __init__(self, path: Path, design_ah: float = math.nan, ros2_only: bool = False) -> None:
        metadata = {FORMAT: {"version": str(VERSION)}}
        self._writer = Writer(path, "ros2" if ros2_only else "", metadata)
        self._design_ah, self._ros2_only = design_ah, ros2_only
        self._earlier = _identity(path)
        self._begun = False
        self._channels: dict[str, int] = {}
        self._waiting: dict[str, dict[int, Message]] = {}  # by topic and seq
        self._faults: dict[str, set[tuple[str, int]]] = {}  # by namespace
        self.messages = 0

    def add(self, topic: str, message: Message) -> None:
        kind = "/".join(topic.split("/")[-2:])
        # Nodes report their status before any sample, also in a launch that then fails to start.
        self._begun = self._begun or not kind.endswith("/status")
        if not self._begun:
            return
        try:
            if not self._ros2_only:
                self._add_json(topic, message)
            self._follow_pack(topic.removesuffix(kind), kind, message)
        except (ValueError, TypeError, KeyError, OverflowError, RecursionError) as error:
            raise InputError(f"cannot be recorded: {error}") from None
        if self._writer.is_full:
            self.flush()

    def flush(self) -> None:
        if self.messages and self._earlier:
            self._keep_earlier()
        self._writer.flush()

    def close(self) -> None:
        self.flush()
        self._writer.finish()

    def _keep_earlier(self) -> None:
        path, earlier, self._earlier = self._writer.file.path, self._earlier, None
        if _identity(path) == earlier:  # else it is this recording's own start, before a crash
            names = (path.with_suffix(f".{n}{path.suffix}") for n in itertools.count(1))
            kept = path.rename(next(name for name in names if not name.exists()))
            logging.warning("%s was there already; it is kept as %s", path, kept.name)

    def _write(self, topic: str, message: Message, data: bytes, encoding: str) -> None:
        if topic not in self._channels:
            if len(self._channels) == MAX_CHANNELS:
                raise ValueError(f"MCAP holds at most {MAX_CHANNELS:,} topics")
            schema = battery_state.SCHEMA if encoding == "cdr" else _schema(topic, message)
            self._channels[topic] = self._writer.add_channel(topic, encoding, schema)
        self._writer.add(self._channels[topic], _time_ns(message), message["seq"] % 2**32, data)
        self.messages += 1

    def _add_json(self, topic: str, message: Message) -> None:
        self._write(topic, message, _to_json(message).encode(), "json")

    def _follow_pack(self, prefix: str, kind: str, message: Message) -> None:
        """A BatteryState needs a sample's measurement and its state, which come in either order."""
        if kind == topics.FAULT:
            active = self._faults.setdefault(prefix, set())
            is_fault = message["active"] and message["severity"] == "fault"
            (active.add if is_fault else active.discard)((message["code"], message["cell"]))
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
            codes = {code for code, _ in self._faults.get(prefix, ())}
            data = battery_state.encode(_time_ns(state), measurement, state, codes, self._design_ah)
            self._write(f"/{prefix}{battery_state.TOPIC}", state, data, "cdr")


def _identity(path: Path) -> tuple[int, int] | None:
    status = path.stat() if path.is_file() else None
    return (status.st_ino, status.st_mtime_ns) if status and status.st_size else None


def _time_ns(message: Message) -> int:
    return round(min(max(message["time_s"] or 0, 0), 9e9) * 1e9)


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
