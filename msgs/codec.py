"""Messages to and from msgpack, checked against their types and against size limits.

Between nodes, arrays travel as raw doubles in a msgpack extension, which costs the same for one
cell as for thousands. `msgs.blocks` turns them into plain lists for everyone else.
"""

import math
import reprlib
from collections.abc import Callable, Mapping
from functools import lru_cache, partial
from typing import Any, get_type_hints

import msgpack
import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.msgs import topics, types
from cellgraph.msgs.types import Message

MAX_MESSAGE_BYTES = 8 << 20
MAX_LIST_LENGTH = 100_000
MAX_CONTAINERS = 10_000
MAX_DEPTH = 16

_VECTOR, _MATRIX = 1, 2
_TYPES: dict[str, Any] = {
    topics.MEASUREMENT: types.Measurement,
    topics.STATE: types.PackState,
    topics.COMMAND: types.Command,
    topics.FINDINGS: types.PackFindings,
    topics.FAULT: types.Fault,
    topics.BANK_STATE: types.BankState,
    topics.BANK_COMMAND: types.BankCommand,
    topics.CALIBRATION: types.Calibration,
    topics.BANK_FAULT: types.BankFault,
    topics.TRUTH: types.Truth,
    topics.STATUS: types.NodeStatus,
}
_DOUBLE = np.dtype(np.float64)
_extension = partial(tuple.__new__, msgpack.ExtType)  # its own constructor checks, and is slow
_NUMBERS = {float, int, type(None)}
_PLAIN = _NUMBERS | {str, bool}


class MalformedMessage(InputError):
    """A message that cannot be used. It is counted and dropped."""


def encode(message: Mapping[str, Any]) -> bytes:
    try:
        payload: bytes = _PACKER.pack(message)
    except (TypeError, ValueError, OverflowError) as error:
        raise MalformedMessage(f"cannot be sent as msgpack: {error}") from error
    _check_size(payload)
    return payload


def decode(topic: str, payload: bytes) -> Message:
    """A message between nodes, checked against the type of `topic`."""
    return check(topic, _unpack(payload, ext_hook=_unpack_numpy))


def decode_plain(payload: bytes) -> Message:
    """A message from outside the graph: any map of plain values, within the limits."""
    containers = 0

    def count(container: Any) -> Any:  # a small payload can unpack into millions of lists
        nonlocal containers
        containers += 1
        if containers > MAX_CONTAINERS:
            raise ValueError(f"more than {MAX_CONTAINERS} lists and maps")
        return container

    message = _unpack(payload, list_hook=count, object_hook=count)
    _check_plain(message, 0)
    return message


def check(topic: str, message: Message) -> Message:
    """Check `message` in place, turning lists of numbers into arrays and nil into NaN."""
    required, fields, per_cell = _schema(topic)
    if not required <= message.keys():
        raise MalformedMessage(f"lacks {', '.join(sorted(required - message.keys()))}")
    for name, value in message.items():
        convert = fields.get(name)
        if convert is _number and type(value) is float and value - value == 0:
            continue  # the usual cases go without a call, which costs more than the check
        if convert is _numbers and type(value) is np.ndarray and value.ndim == 1:
            continue
        if convert:
            try:
                message[name] = convert(value)
            except TypeError as error:
                raise MalformedMessage(f"{name} is {reprlib.repr(value)}, not {error}") from None
        elif type(value) is not np.ndarray:
            _check_plain(value, 1)
    if message["time_s"] != message["time_s"]:
        raise MalformedMessage("time_s is not a finite number")
    if per_cell:
        values = message["values"]
        if values.ndim != 2 or len(values) != len(message["fields"]) or not message["first_cell"]:
            raise MalformedMessage("is not a block of cells")
    return message


def _unpack(payload: bytes, **hooks: Any) -> Message:
    _check_size(payload)
    longest = min(MAX_LIST_LENGTH, len(payload))
    try:
        message = msgpack.unpackb(payload, max_array_len=longest, max_map_len=longest, **hooks)
    except (ValueError, TypeError, msgpack.UnpackException) as error:
        reason = str(error) or type(error).__name__
        raise MalformedMessage(f"is not msgpack within the limits: {reason}") from error
    if type(message) is not dict:
        raise MalformedMessage(f"is a {type(message).__name__}, not a map")
    return message


def _check_size(payload: bytes) -> None:
    if len(payload) > MAX_MESSAGE_BYTES:
        raise MalformedMessage(f"has {len(payload)} bytes; the limit is {MAX_MESSAGE_BYTES}")


def _check_plain(value: Any, depth: int) -> None:
    kind = type(value)
    if kind in _PLAIN:
        return
    if kind is not list and kind is not dict:
        raise MalformedMessage(f"holds a {kind.__name__}; only numbers, text, lists and maps fit")
    if depth >= MAX_DEPTH:
        raise MalformedMessage(f"is nested deeper than {MAX_DEPTH} levels")
    items = [*value, *value.values()] if kind is dict else value
    if not set(map(type, items)) <= _PLAIN:
        for item in items:
            _check_plain(item, depth + 1)


def _pack_numpy(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    if not isinstance(value, np.ndarray):
        raise TypeError(f"it holds a {type(value).__name__}")
    if value.dtype == _DOUBLE and value.ndim == 1:
        return _extension((_VECTOR, value.tobytes()))
    if value.dtype == _DOUBLE and value.ndim == 2 and value.size:
        return _extension((_MATRIX, len(value).to_bytes(8, "little") + value.tobytes()))
    return value.tolist()


_PACKER = msgpack.Packer(default=_pack_numpy)


def _unpack_numpy(code: int, data: bytes) -> Array:
    if code == _VECTOR:
        return np.frombuffer(data)
    if code == _MATRIX:
        return np.frombuffer(data, offset=8).reshape(int.from_bytes(data[:8], "little"), -1)
    raise ValueError(f"unknown extension {code}")


def _number(value: Any) -> float:
    if type(value) not in _NUMBERS:
        raise TypeError("a number")
    return float(value) if value is not None and math.isfinite(value) else math.nan


def _count(value: Any) -> int:
    if type(value) is float and value.is_integer():  # some languages have no other number
        value = int(value)
    if type(value) is not int or not 0 <= value < 1 << 62:
        raise TypeError("a whole number from 0 up")
    return value


def _numbers(value: Any, dimensions: int = 1) -> Array:
    if type(value) is np.ndarray and value.ndim == dimensions:
        return value
    if dimensions != 1 or type(value) is not list or not set(map(type, value)) <= _NUMBERS:
        raise TypeError("a list of numbers")
    array = np.array(value, dtype=np.float64)
    array[np.isinf(array)] = np.nan
    return array


def _exactly(kind: type, wording: str) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        if type(value) is not kind:
            raise TypeError(wording)
        return value

    return convert


def _list_of(kind: type, wording: str) -> Callable[[Any], Any]:
    def convert(value: Any) -> Any:
        if type(value) is not list or not set(map(type, value)) <= {kind}:
            raise TypeError(f"a list of {wording}")
        return value

    return convert


_CONVERTERS: dict[Any, Callable[[Any], Any]] = {
    float: _number,
    int: _count,
    Array: _numbers,
    bool: _exactly(bool, "true or false"),
    str: _exactly(str, "text"),
    list[bool]: _list_of(bool, "true and false"),
    list[str]: _list_of(str, "texts"),
}


@lru_cache(maxsize=4096)
def _schema(topic: str) -> tuple[frozenset[str], dict[str, Callable[[Any], Any]], bool]:
    per_cell = topics.is_per_cell(topic)
    names = topic, topics.split_pack(topic)[1]  # a bank's nodes get a pack's topics with its name
    known = (_TYPES[each] for each in _TYPES for name in names if topics.matches(each, name))
    kind = types.CellBlock if per_cell else next(known, types.Stamped)
    fields = {name: _CONVERTERS[hint] for name, hint in get_type_hints(kind).items()}
    if per_cell:
        fields["values"] = lambda value: _numbers(value, 2)
    return kind.__required_keys__, fields, per_cell
