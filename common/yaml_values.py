"""YAML text to plain values and their lines, within limits and without YAML 1.1's surprises."""

import copy
import re
from collections.abc import Iterator
from typing import Any

import yaml

from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt

MAX_DEPTH = 40
MAX_VALUES = 500_000  # with aliases expanded

Place = tuple[Any, ...]

_INTEGER = re.compile(r"[-+]?[0-9]{1,30}(_[0-9]{3}){0,9}")
_BASED = re.compile(r"0x[0-9a-f]{1,30}|0o[0-7]{1,30}|0b[01]{1,64}", re.IGNORECASE)
_FLOAT = re.compile(r"[-+]?([0-9]+(\.[0-9]*)?|\.[0-9]+)([eE][-+]?[0-9]+)?")
_WORDS: dict[str, Any] = {
    **dict.fromkeys(("true", "yes", "on"), True),
    **dict.fromkeys(("false", "no", "off"), False),
    **dict.fromkeys(("", "~", "null")),
    **{sign + ".inf": float(sign + "inf") for sign in ("", "+", "-")},
    ".nan": float("nan"),
}
_HINTS = {
    "escape": "put a Windows path in single quotes",
    "hexdecimal": "put a Windows path in single quotes",
    "cannot start any token": "indent with spaces, not tabs; quote text that starts with @ or %; "
    "remove any line of ```",
    "tab character": "indent with spaces, not tabs",
    "nesting depth": f"nothing may be nested deeper than {MAX_DEPTH} levels",
    "mapping values": "check the indentation, and quote text that holds ': '",
    "alphabetic or numeric": "quote text that starts with * or &",
}


def scalar(text: str) -> Any:
    """An unquoted value: 1e-6 is a number, 010 is ten, and 1:30 and dates are text."""
    number = text.replace("\u2212", "-")
    if _INTEGER.fullmatch(number):
        return int(number)
    if _FLOAT.fullmatch(number):
        return float(number)
    if _BASED.fullmatch(number):
        return int(number, 0)
    if len(text) > 1 and text[0] in "“„‘" and text[-1] in "”“’":  # a word processor's quotes
        return text[1:-1]
    return _WORDS.get(text.lower(), text)


def parse(text: str, name: str) -> tuple[Any, dict[Place, int]]:
    """The one document in `text`, and the line of each value in it."""
    text = re.sub("[\u00a0\u202f]", " ", text)
    try:
        builder = _Builder(yaml.parse(text, getattr(yaml, "CSafeLoader", yaml.SafeLoader)), name)
        return builder.document(), builder.lines
    except yaml.MarkedYAMLError as error:
        line = error.problem_mark.line + 1 if error.problem_mark else 1
        hint = next(
            (hint for sign, hint in _HINTS.items() if sign in str(error.problem)),
            "check the indentation, brackets and quotes up to here",
        )
        raise InputError(f"{name}:{line}: not valid YAML: {error.problem}; {hint}") from None
    except (yaml.YAMLError, UnicodeError):
        control = yaml.reader.Reader.NON_PRINTABLE.search(text)
        line = text.count("\n", 0, control.start() if control else 0) + 1
        raise InputError(f"{name}:{line}: holds a control character; is it a YAML file?") from None


def _line(event: Any) -> int:
    return int(event.start_mark.line) + 1


class _Builder:
    def __init__(self, events: Iterator[Any], name: str) -> None:
        self.events, self.name = events, name
        self.lines: dict[Place, int] = {}
        self.anchors: dict[str, tuple[Any, int, int]] = {}  # value, its size and its height
        self.values = 0
        self.deepest = 0

    def refuse(self, event: Any, problem: str) -> InputError:
        return InputError(f"{self.name}:{_line(event)}: {problem}")

    def document(self) -> Any:
        data = None
        for event in self.events:
            if isinstance(event, yaml.NodeEvent):
                if data is None:
                    data = self.value(event, ())
                elif getattr(event, "value", None) != "":
                    raise self.refuse(event, "a second document; remove the '---' above it")
        return data

    def value(self, event: Any, at: Place) -> Any:
        self.lines.setdefault(at, _line(event))
        if isinstance(event, yaml.AliasEvent):
            if event.anchor not in self.anchors:
                raise self.refuse(event, f"no anchor &{event.anchor} above; if text, quote it")
            value, size, height = self.anchors[str(event.anchor)]
            self.grow(event, size, len(at) + height)
            return copy.deepcopy(value)
        if event.tag not in (None, "!", "tag:yaml.org,2002:str"):
            raise self.refuse(event, f"the tag {excerpt(event.tag)} is not supported; remove it")
        before, deepest, self.deepest = self.values, self.deepest, 0
        self.grow(event, 1, len(at))
        if isinstance(event, yaml.ScalarEvent):
            value = event.value if event.style or event.tag else scalar(event.value)
        elif isinstance(event, yaml.SequenceStartEvent):
            value = self.sequence(event, at)
        else:
            value = self.mapping(at)
        if event.anchor:
            self.anchors[event.anchor] = value, self.values - before, self.deepest - len(at)
        self.deepest = max(self.deepest, deepest)
        return value

    def grow(self, event: Any, values: int, depth: int) -> None:
        self.values += values
        self.deepest = max(self.deepest, depth)
        if depth > MAX_DEPTH:
            raise self.refuse(event, f"nested deeper than the limit of {MAX_DEPTH} levels")
        if self.values > MAX_VALUES:
            raise self.refuse(event, f"more than the limit of {MAX_VALUES:,} values")

    def sequence(self, start: Any, at: Place) -> list[Any]:
        items: list[Any] = []
        tight, end = [], 0
        while not isinstance(event := next(self.events), yaml.SequenceEndEvent):
            items.append(self.value(event, (*at, len(items))))
            if start.flow_style and len(items) > 1:
                whole = type(items[-2]) is int and type(items[-1]) in (int, float)
                tight.append(whole and event.start_mark.index == end + 1)
            end = event.end_mark.index
        if any(tight) and not all(tight) and not any("." in str(item) for item in items):
            raise self.refuse(
                start,
                "is a comma between digits in this list a decimal comma? "
                "Write decimals with a point, and a space after each comma",
            )
        return items

    def mapping(self, at: Place) -> dict[Any, Any]:
        own: dict[Any, Any] = {}
        merged: dict[Any, Any] = {}
        while not isinstance(event := next(self.events), yaml.MappingEndEvent):
            if not isinstance(event, yaml.ScalarEvent):
                raise self.refuse(event, "a key must be a word or a number; quote it")
            key = event.value if event.style else scalar(event.value)
            if key is None or isinstance(key, bool):
                key = event.value
            if key in own:
                first = self.lines.get((*at, key))
                raise self.refuse(event, f"{excerpt(key)} is already on line {first}; keep one")
            self.lines[(*at, key)] = _line(event)
            value = self.value(next(self.events), (*at, key))
            if key != "<<":
                own[key] = value
                continue
            for source in value if isinstance(value, list) else [value]:
                if not isinstance(source, dict):
                    raise self.refuse(event, "'<<' merges mappings only")
                merged = source | merged
        return merged | own
