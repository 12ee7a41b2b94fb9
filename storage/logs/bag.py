"""The `sensor_msgs/BatteryState` messages of a ROS bag, as typed columns."""

from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.text import File
from cellgraph.storage.logs.lines import ROWS, Blocks
from cellgraph.storage.logs.options import choose_pack
from cellgraph.storage.logs.records import numbered
from cellgraph.storage.logs.typed import TypedColumn, check_width, typed_blocks

MESSAGE = "sensor_msgs/msg/BatteryState"
_SUFFIXES = {b"SQLite format 3": ".db3", b"#ROSBAG V2": ".bag", b"\x89MCAP": ".mcap"}
_PROFILE = slice(21, 25)  # in an MCAP file: after the magic, the record's length and the text's


def is_bag(start: bytes) -> bool:
    if start.startswith(b"\x89MCAP"):
        return start[_PROFILE] == b"ros2"
    return start.startswith(tuple(_SUFFIXES))


def bag_blocks(path: File, namespace: str | None) -> Blocks:
    if not isinstance(path, Path):
        raise InputError(f"{path}: a bag cannot be read inside an archive; unpack it first")
    if path.is_file() and path.suffix not in _SUFFIXES.values():
        raise InputError(
            f"{path}: a ROS bag's name must end in .db3, .mcap or .bag; "
            "export any other database as CSV"
        )
    messages = _messages(path, namespace)
    batches = iter(lambda: list(islice(messages, ROWS)), [])
    return typed_blocks(_columns(path, batch) for batch in batches)


def _messages(path: Path, namespace: str | None) -> Iterator[tuple[int, Any]]:
    """Each with its time in nanoseconds."""
    bags, types = (import_extra(f"rosbags.{part}", "rosbag") for part in ("highlevel", "typesys"))
    try:
        # Bags from before ROS 2 Iron hold no definitions. The message is the same since Foxy.
        known = types.get_typestore(types.Stores.ROS2_HUMBLE)
        with bags.AnyReader([path], default_typestore=known) as reader:
            found = [one for one in reader.connections if one.msgtype == MESSAGE]
            if not found:
                raise InputError(f"{path}: no topic in this bag has the type {MESSAGE}")
            topic = choose_pack(path, (one.topic for one in found), namespace)
            messages = reader.messages([one for one in found if one.topic == topic])
            stamped = None
            for _, received_ns, data in messages:
                message = reader.deserialize(data, MESSAGE)
                stamp_ns = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
                if stamped is None:  # many drivers leave the stamp at 0
                    stamped = stamp_ns > 0
                yield stamp_ns if stamped else received_ns, message
    except InputError:
        raise
    except Exception as error:  # rosbags lets the errors of SQLite and the decompressors through
        raise InputError(
            f"{path}: not a readable ROS bag ({error}); if it was cut off, try ros2 bag reindex"
        ) from None


def _columns(path: Path, batch: list[tuple[int, Any]]) -> list[TypedColumn]:
    times_ns, messages = zip(*batch, strict=True)
    seconds, nanoseconds = np.divmod(times_ns, 10**9)
    columns = [TypedColumn("Unix time (s)", seconds + nanoseconds / 1e9)]
    # Before ROS Noetic the message had no temperatures.
    for field, unit in (("current", "A"), ("voltage", "V"), ("temperature", "C")):
        values = np.array([getattr(one, field, np.nan) for one in messages], np.float32)
        columns.append(TypedColumn(f"{field} ({unit})", values))
    for field, unit in (("cell_voltage", "V"), ("cell_temperature", "C")):
        lists = [getattr(one, field, ()) for one in messages]
        check_width(path, cells := max(map(len, lists)))
        table = np.full((len(lists), cells), np.nan, np.float32)
        for row, readings in zip(table, lists, strict=True):
            row[: len(readings)] = readings
        names = (numbered(f"{field} ({unit})", cell + 1) for cell in range(cells))
        columns += map(TypedColumn, names, table.T)
    return columns
