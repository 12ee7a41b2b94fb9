"""Between the form in which messages travel and the plain form that subscribers see."""

import math
from typing import Any

import numpy as np

from cellgraph.msgs import topics
from cellgraph.msgs.codec import MalformedMessage
from cellgraph.msgs.types import Message


def to_public(topic: str, message: Any) -> list[tuple[str, Message]]:
    """Lists for arrays, None for NaN, and one message per cell for a block."""
    if not topics.is_per_cell(topic):
        return [(topic, {name: _plain(value) for name, value in message.items()})]
    before, _, after = topic.rpartition("*")
    names = ("seq", "time_s", "cell", *message["fields"])
    seq, time_s = message["seq"], message["time_s"]
    return [
        (f"{before}{cell}{after}", dict(zip(names, (seq, time_s, cell, *row), strict=True)))
        for cell, row in enumerate(_plain(message["values"].T), message["first_cell"])
    ]


def to_block(cell: int, message: Any) -> Message:
    """One cell's plain message as a block."""
    fields = [name for name in message if name not in ("seq", "time_s", "cell")]
    try:
        values = np.array([message[name] for name in fields], dtype=np.float64).reshape(-1, 1)
    except (TypeError, ValueError) as error:
        raise MalformedMessage(f"a cell's message holds only numbers: {error}") from error
    stamp = {name: message[name] for name in ("seq", "time_s") if name in message}
    return stamp | {"first_cell": cell, "fields": fields, "values": values}


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        finite = np.isfinite(value)
        return (value if finite.all() else np.where(finite, value, np.array(None))).tolist()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return value
