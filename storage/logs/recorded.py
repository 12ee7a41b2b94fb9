"""A recording as a log: its measurements, as the estimators saw them."""

import json
from collections.abc import Generator, Iterator
from itertools import islice
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Samples
from cellgraph.common.text import File, open_binary
from cellgraph.msgs import topics
from cellgraph.msgs.samples import to_samples
from cellgraph.storage.logs.base import MOST_CELL_V, Chunk, Log, Tally
from cellgraph.storage.logs.options import LogOptions, choose_pack
from cellgraph.storage.recording.container import Reader
from cellgraph.storage.recording.recorder import FORMAT, VERSION

_CHUNK_VALUES = 20_000
_HEAD = 200  # measurements, among which every recorded pack shows up
_ARRAYS = ("voltage_v", "temperature_c", "bleed_a")


class RecordedLog(Log):
    def __init__(self, path: File, options: LogOptions) -> None:
        super().__init__(path)
        self._file = path
        self._sign = -1 if options.sign == "discharge-positive" else 1
        first: dict[str, Any] = {}
        with open_binary(path) as file:
            reader = Reader(file)
            for topic, data in islice(_measurements(reader), _HEAD):
                if topic not in first and (message := _parse(data)):
                    first[topic] = message
        version = reader.metadata.get(FORMAT, {}).get("version", str(VERSION))
        if version != str(VERSION):
            raise InputError(f"{path}: a recording of version {version}; upgrade cellgraph")
        self._topic = self._choose(list(first), options.namespace)
        self.source = f"the topic {self._topic}"
        message = first[self._topic]
        self.cells = len(message["voltage_v"])
        sensors = len(message["temperature_c"])
        self.temperatures = sensors if sensors == self.cells else min(sensors, 1)
        self.has_bleed = True  # balancing may begin at any time
        self._dated = "unix_s" in message
        # A launch with `series` records the mean cell, which is not to be divided again.
        self.series = options.series if (message["voltage_v"] > MOST_CELL_V).any() else 1

    def _choose(self, found: list[str], namespace: str | None) -> str:
        packs = {topic.removesuffix(topics.MEASUREMENT).strip("/"): topic for topic in found}
        if not packs:
            raise InputError(
                f"{self.path}: no {topics.MEASUREMENT} in it: it is cut off at its start, "
                "or not a full cellgraph recording"
            )
        return packs[choose_pack(self.path, packs, namespace)]

    def raw_chunks(self) -> Generator[Chunk, None, None]:
        tally = Tally("at measurement")
        with open_binary(self._file) as file:
            reader = Reader(file)
            samples = self._samples(reader, tally)
            while rows := list(islice(samples, _CHUNK_VALUES // (self.cells + 8) + 1)):
                time_s, current_a, charge_ah, uncounted_s, *per_cell = (
                    np.concatenate([getattr(row, name) for row, _ in rows])
                    for name in Samples.__slots__
                )
                chunk = Chunk(time_s, self._sign * current_a, *per_cell)
                chunk.charge_ah, chunk.uncounted_s = self._sign * charge_ah, uncounted_s
                chunk.unix_s = np.array([unix_s for _, unix_s in rows]) if self._dated else None
                yield chunk
        for sentence in tally.sentences():
            self.warn(sentence)
        if reader.damaged:
            self.warn(f"passed over {reader.damaged} damaged parts of the recording")
        if not reader.complete:
            self.warn("the recording was not closed, or is cut off; it is read up to there")

    def _samples(self, reader: Reader, tally: Tally) -> Iterator[tuple[Samples, float]]:
        totals = ("time_s", "charge_ah", "uncounted_s")
        last: Any = None
        offsets = dict.fromkeys(totals, 0.0)
        own = (data for topic, data in _measurements(reader) if topic == self._topic)
        for number, message in enumerate(map(_parse, own), 1):
            sizes = message and (len(message["voltage_v"]), len(message["bleed_a"]) or self.cells)
            if sizes != (self.cells, self.cells):
                tally.add("skipped {} that cannot be read, or of another pack size", [number])
                continue
            if last and message["seq"] < last["seq"] / 2:
                # Recorded beside a graph that was launched anew: its totals start over.
                off_s = message["time_s"] + offsets["time_s"] - last["time_s"]
                offsets = {name: np.nan_to_num(last[name] - message[name]) for name in totals}
                offsets["time_s"] += max(off_s, 0)
                offsets["uncounted_s"] += max(off_s, 0)
                tally.add("a new launch begins at {}, and is joined to the one before", [number])
            elif last and message["seq"] > last["seq"] + 1:
                tally.add("measurements are missing before {}; their charge is counted", [number])
            last = message | {name: message[name] + offsets[name] for name in totals}
            yield to_samples(last, self.cells), last.get("unix_s", np.nan)


def _measurements(reader: Reader) -> Iterator[tuple[str, bytes]]:
    for channel, data in reader.messages():
        if channel.topic.endswith(topics.MEASUREMENT) and channel.message_encoding == "json":
            yield channel.topic, data


def _parse(data: bytes) -> Any:
    """A measurement with arrays and NaN, or None."""
    try:
        plain = {"uncounted_s": 0.0, "bleed_a": []} | json.loads(data)
        message: dict[str, Any] = {name: np.array(plain[name], float).ravel() for name in _ARRAYS}
        dated = ("unix_s",) if "unix_s" in plain else ()
        for name in ("seq", "time_s", "current_a", "charge_ah", "uncounted_s", *dated):
            message[name] = np.nan if plain[name] is None else float(plain[name])
    except (ValueError, TypeError, KeyError, OverflowError, RecursionError):
        return None
    return message if np.isfinite(message["time_s"]) and len(message["voltage_v"]) else None
