"""Printing what a running graph says: tables for reading, or JSON lines."""

import argparse
import json
import re
import sys
from collections.abc import Mapping, Sequence
from typing import Any

from cellgraph.common.jsonable import jsonable
from cellgraph.msgs.types import Message


def naturally(name: str) -> str:
    """A sort key that puts soc_2 before soc_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def wants_json(args: argparse.Namespace) -> bool:
    return bool(args.json or not (args.text or sys.stdout.isatty()))


def print_json(row: Mapping[str, Any]) -> None:
    print(json.dumps(jsonable(row), default=repr), flush=True)


def as_text(value: Any, most: int | None = None) -> str:
    """A value on one line, with at most `most` items of a list, and no control characters."""
    if isinstance(value, list):
        if most and len(value) > most:
            return f"{as_text(value[: most - 1])} … {as_text(value[-1])} ({len(value)} in all)"
        return ", ".join(map(as_text, value)) or "-"
    if isinstance(value, float):
        return f"{value:.6g}" if abs(value) < 1e5 else f"{value:.1f}"
    text = "-" if value is None else json.dumps(value) if isinstance(value, bool) else str(value)
    return "".join(letter if letter.isprintable() else repr(letter)[1:-1] for letter in text)


def print_rows(args: argparse.Namespace, rows: Sequence[Message], columns: Sequence[str]) -> None:
    """Whole rows as JSON lines, or else `columns` as a table."""
    if wants_json(args):
        for row in rows:
            print_json(row)
        return
    lines = [[column.upper() for column in columns]]
    lines += [[as_text(row.get(column), most=6) for column in columns] for row in rows]
    widths = [max(map(len, column)) for column in zip(*lines, strict=True)]
    for line in lines:
        print("  ".join(map(str.ljust, line, widths)).rstrip(), flush=True)
