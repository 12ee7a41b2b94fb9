"""The `sensor_msgs/BatteryState` messages of a ROS bag, as the lines of a table."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.common.text import File
from cellgraph.storage.logs.lines import Blocks
from cellgraph.storage.logs.options import choose_pack
from cellgraph.storage.logs.records import Record, record_blocks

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
    return record_blocks(_records(path, namespace))


def _records(path: Path, namespace: str | None) -> Iterator[Record]:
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
            for number, (_, received_ns, data) in enumerate(messages, 1):
                message = reader.deserialize(data, MESSAGE)
                stamp_ns = message.header.stamp.sec * 10**9 + message.header.stamp.nanosec
                if stamped is None:  # many drivers leave the stamp at 0
                    stamped = stamp_ns > 0
                yield number, _fields(message, stamp_ns if stamped else received_ns)
    except InputError:
        raise
    except Exception as error:  # rosbags lets the errors of SQLite and the decompressors through
        raise InputError(
            f"{path}: not a readable ROS bag ({error}); if it was cut off, try ros2 bag reindex"
        ) from None


def _fields(message: Any, time_ns: int) -> dict[str, Any]:
    def text(value: float) -> str:
        return f"{value:.7g}"  # the digits of a float32

    return {
        "Unix time (s)": f"{time_ns // 10**9}.{time_ns % 10**9:09}",
        "current (A)": text(message.current),
        "voltage (V)": text(message.voltage),
        "temperature (C)": text(getattr(message, "temperature", float("nan"))),
        "cell_voltage (V)": list(map(text, message.cell_voltage)),
        "cell_temperature (C)": list(map(text, getattr(message, "cell_temperature", ()))),
    }
