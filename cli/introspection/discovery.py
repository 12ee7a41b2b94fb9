"""What `topic` and `node` share: asking a running graph who is there, and printing rows."""

import argparse
import json
import math
import re
import sys
import time
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from cellgraph.cli.options.endpoint import add_endpoint_arguments, open_subscriber
from cellgraph.msgs import topics
from cellgraph.msgs.types import Message

HEARTBEAT = topics.status_of("broker")  # every graph sends it, and it names all the nodes
ROLL_CALL_S = 2.0  # four beats: a node that has not answered by then is silent


class NothingHeard(OSError):
    """The graph is not there, or has gone."""

    def __init__(self, args: argparse.Namespace) -> None:
        keys = ", and that it knows your key" if args.key else ""
        super().__init__(
            f"no graph answered at {args.endpoint} within {args.timeout:g} s; start one "
            f"(cellgraph launch sim), or check --endpoint{keys}"
        )


def at_least(least: int, kind: type) -> Callable[[str], Any]:
    def number(text: str) -> Any:
        value = kind(text)
        if not least <= value < 1e6:
            raise argparse.ArgumentTypeError(f"must be from {least} to 999999, not {text}")
        return value

    return number


def add_action(actions: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = actions.add_parser(name, help=summary, description=summary)
    form = parser.add_mutually_exclusive_group()
    form.add_argument("--json", action="store_true", help="JSON lines (the default in a pipe)")
    form.add_argument("--text", action="store_true", help="for reading (the default on a terminal)")
    parser.add_argument(
        "--timeout",
        type=at_least(0, float),
        default=5.0,
        metavar="SECONDS",
        help="how long to wait for a silent graph; 0 is for ever (default: %(default)g)",
    )
    add_endpoint_arguments(parser)
    return parser


def roll_call(args: argparse.Namespace) -> dict[str, Message | None]:
    """Each status topic's latest message, or None where the node is silent."""
    with open_subscriber(args, HEARTBEAT) as subscriber:
        beat = subscriber.receive(args.timeout or None)
    if beat is None:
        raise NothingHeard(args)
    statuses: dict[str, Message | None] = dict.fromkeys(beat[1].get("statuses", ()))
    statuses[HEARTBEAT] = beat[1]
    missing = set(statuses) - {HEARTBEAT}
    deadline = time.monotonic() + ROLL_CALL_S
    with open_subscriber(args, *{family(topic) for topic in statuses}) as subscriber:
        while missing and (left_s := deadline - time.monotonic()) > 0:
            if received := subscriber.receive(left_s):
                statuses[received[0]] = received[1]
                missing.discard(received[0])
    return statuses


def family(topic: str) -> str:
    """`cell/3/soc` as `cell/*/soc`, and `node/guard/status` as `node/*/status`."""
    return re.sub(r"(?<![^/])node/[^/]+/status$", topics.STATUS, topics.split_cell(topic)[0])


def node_name(status_topic: str) -> str:
    return re.sub(r"(?<![^/])node/(.+)/status$", r"\1", status_topic)


def naturally(name: str) -> str:
    """A sort key that puts soc_2 before soc_10."""
    return re.sub(r"\d+", lambda digits: digits[0].zfill(12), name)


def wants_json(args: argparse.Namespace) -> bool:
    return bool(args.json or not (args.text or sys.stdout.isatty()))


def print_json(row: Mapping[str, Any]) -> None:
    print(json.dumps(_finite(row), default=repr), flush=True)


def _finite(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_finite(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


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
