"""Look at the topics of a running graph.

In a topic's name, * stands for any one part, such as a cell's number; quote it from the shell.
Output is for reading on a terminal, and JSON lines in a pipe.

examples:
  cellgraph topic list
  cellgraph topic info pack/state
  cellgraph topic echo cell/3/soc
  cellgraph topic echo 'cell/*/capacity' --fields cell,capacity_ah --count 8
  cellgraph topic hz pack/measurement
"""

import argparse
import sys
import time
from collections.abc import Generator
from contextlib import closing
from itertools import islice
from typing import Any

from cellgraph.cli.introspection import discovery, output
from cellgraph.cli.introspection.rates import Rates
from cellgraph.cli.introspection.wiring import Wiring
from cellgraph.cli.options.endpoint import open_subscriber
from cellgraph.common.errors import InputError, suggest
from cellgraph.msgs.topics import matches
from cellgraph.msgs.types import Message

PATIENCE_S = 1.5  # for a first message, before asking whether anybody publishes the topic
REPORT_S = 1.0
WAKE_S = 0.1


def add_arguments(parser: argparse.ArgumentParser) -> None:
    actions = parser.add_subparsers(title="actions", required=True)
    topic: dict[str, Any] = {"metavar": "TOPIC", "type": lambda name: name.strip("/")}
    count: dict[str, Any] = {"metavar": "N", "type": discovery.at_least(1, int)}

    action = discovery.add_action(
        actions, "list", "every topic, with its publishers and subscribers"
    )
    action.set_defaults(action=show_list)

    action = discovery.add_action(actions, "echo", "print messages until Ctrl-C or the graph's end")
    action.set_defaults(action=echo)
    action.add_argument("topics", nargs="+", help="a name or pattern; '*' alone is all", **topic)
    action.add_argument("-n", "--count", help="stop after N messages", **count)
    action.add_argument("--once", dest="count", action="store_const", const=1, help="stop after 1")
    action.add_argument("--fields", metavar="A,B", help="print only these fields")

    action = discovery.add_action(actions, "hz", "report message rates once a second")
    action.set_defaults(action=show_rates)
    action.add_argument("topics", nargs="+", help="a name or pattern; '*' alone is all", **topic)
    action.add_argument("-n", "--count", help="stop after N reports", **count)

    action = discovery.add_action(actions, "info", "a topic's publishers, subscribers and fields")
    action.set_defaults(action=show_info)
    action.add_argument("topic", help="a name, such as pack/state or 'cell/*/soc'", **topic)


def run(args: argparse.Namespace) -> int:
    return int(args.action(args))


def show_list(args: argparse.Namespace) -> int:
    wiring = Wiring(discovery.roll_call(args))
    rows = [wiring.describe(topic) for topic in wiring.topics()]
    output.print_rows(args, rows, ("topic", "publishers", "subscribers"))
    return 0


def show_info(args: argparse.Namespace) -> int:
    with open_subscriber(args, args.topic) as subscriber:
        wiring = Wiring(discovery.roll_call(args))
        wiring.confirm(args.topic)
        received = subscriber.receive(PATIENCE_S)
    info = wiring.describe(args.topic)
    if output.wants_json(args):
        output.print_json(info | {"example": received and received[1]})
        return 0
    for key, value in info.items():
        print(f"{key + ':':13}{output.as_text(value, most=12)}")
    if received is None:
        print("no message came just now")
        return 0
    print()
    rows = [{"field": field, "example": value} for field, value in received[1].items()]
    output.print_rows(args, rows, ("field", "example"))
    return 0


def listen(args: argparse.Namespace) -> Generator[tuple[str, Message] | None, None, None]:
    """Messages of the wanted topics, and None now and then, until the graph falls silent."""
    unseen = set(args.topics)
    began: float | None = None
    heard = time.monotonic()
    with open_subscriber(args, discovery.HEARTBEAT, *args.topics) as subscriber:
        while True:
            received = subscriber.receive(WAKE_S)
            now = time.monotonic()
            if received is None:
                if args.timeout and now - heard > args.timeout:
                    break
                yield None
                continue
            heard, began = now, began or now
            wanted = {pattern for pattern in args.topics if matches(pattern, received[0])}
            unseen -= wanted
            yield received if wanted else None
            if unseen and now - began > PATIENCE_S:
                _confirm(args, unseen)
                unseen.clear()
    if began is None:
        raise discovery.NothingHeard(args)
    print("the graph has ended", file=sys.stderr)


def _confirm(args: argparse.Namespace, unseen: set[str]) -> None:
    try:
        wiring = Wiring(discovery.roll_call(args))
    except discovery.NothingHeard:
        return  # it has just ended, which the caller is about to find
    for topic in sorted(unseen):
        wiring.confirm(topic)
        print(f"nothing on {topic} yet; waiting", file=sys.stderr)


def echo(args: argparse.Namespace) -> int:
    fields = [field.strip() for field in args.fields.split(",")] if args.fields else []
    as_json, printed = output.wants_json(args), 0
    with closing(listen(args)) as messages:
        for topic, message in islice(filter(None, messages), args.count):
            if fields:
                # With several topics, a field may well belong to only some of them.
                if not printed and args.topics in ([topic], [discovery.family(topic)]):
                    _check_fields(fields, topic, message)
                message = {field: message[field] for field in fields if field in message}
            if as_json:
                output.print_json({"topic": topic} | message)
            else:
                pairs = (output.as_text(f"{key}={_brief(value)}") for key, value in message.items())
                print(output.as_text(topic), *pairs, sep="  ", flush=True)
            printed += 1
    return int(printed < (args.count or 0))


def _check_fields(fields: list[str], topic: str, message: Message) -> None:
    for field in fields:
        if field not in message:
            raise InputError(f"--fields: {topic} has no '{field}'; {suggest(field, message)}")


def _brief(value: Any) -> str:
    return (
        f"[{output.as_text(value) if value else ''}]"
        if type(value) is list
        else output.as_text(value)
    )


def show_rates(args: argparse.Namespace) -> int:
    rates, reports, due = Rates(), 0, None
    with closing(listen(args)) as messages:
        for received in messages:
            now = time.monotonic()
            if received:
                topic, message = received
                group = topic if topic in args.topics else discovery.family(topic)
                rates.add(group, topic, message.get("time_s"), now)
                due = due or now + REPORT_S
            if due and now >= due and (rows := rates.rows(now)):
                due, reports = now + REPORT_S, reports + 1
                output.print_rows(args, rows, list(rows[0]))
                if reports == args.count:
                    return 0
    return int(reports < (args.count or 0))
