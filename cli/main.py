"""The `cellgraph` command. Each command is a module with `add_arguments` and `run`."""

import argparse
import importlib
import logging
import os
import sys
from collections.abc import Sequence
from contextlib import suppress
from importlib.metadata import version

from cellgraph.common.errors import InputError, suggest

COMMANDS = {
    "setup": "find your battery, and write its launch file",
    "launch": "run a pack pipeline from a launch file",
    "check": "check a launch file without starting it",
    "graph": "show a launch file's wiring",
    "fit": "fit a cell model to test logs",
    "estimate": "estimate SOC and capacity for logs",
    "compare": "run the estimators side by side",
    "fleet": "rank many packs by their health",
    "convert": "rewrite any readable log as a pack log",
    "topic": "list, echo or measure the topics of a running graph",
    "node": "show the health of a running graph's nodes",
    "pack": "tell a running launch of a replaced cell or a full pack, or clear its faults",
    "record": "record a running graph to MCAP",
    "history": "say how a pack is doing, or export its history",
    "backup": "save a state folder to one file",
    "restore": "make a state folder from a backup",
    "dashboard": "serve the live page beside a running graph",
    "probe": "show what a device reports",
    "keygen": "make a key pair for a launch across machines",
}
EXIT_CODES = "exit codes: 0 done, 1 failed, 2 bad input or usage, 130 interrupted"


def parse(words: list[str]) -> argparse.Namespace:
    """Parse the command line, importing only the chosen command so that `--help` is quick."""
    parser = argparse.ArgumentParser(
        prog="cellgraph",
        description="Per-cell state of charge and health for battery packs. "
        "Start with: cellgraph launch sim",
        epilog=EXIT_CODES,
    )
    parser.add_argument("--version", action="version", version=f"cellgraph {version('cellgraph')}")
    commands = parser.add_subparsers(metavar="COMMAND", required=True)
    chosen = words[0] if words else "--help"
    if chosen not in COMMANDS and not chosen.startswith("-"):
        raise InputError(f"unknown command '{chosen}'; {suggest(chosen, COMMANDS)}")
    for name, summary in COMMANDS.items():
        command = commands.add_parser(
            name, help=summary, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if name == chosen:
            module = importlib.import_module(f"cellgraph.cli.{name}")
            command.description = module.__doc__
            command.set_defaults(run=module.run)
            module.add_arguments(command)
            with suppress(TypeError):  # which argparse raises for a command that has subcommands
                return command.parse_intermixed_args(words[1:])
    return parser.parse_args(words or ["--help"])


def main(argv: Sequence[str] | None = None) -> int:
    # The matrices are tiny, and the launcher forks: BLAS threads would only cost.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    logging.basicConfig(format="%(levelname)s: %(message)s", level=logging.WARNING)
    try:
        arguments = parse(list(sys.argv[1:] if argv is None else argv))
        return int(arguments.run(arguments))
    except InputError as error:
        print(f"error: {error}", file=sys.stderr)
        return 2
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
    except OSError as error:
        place = f"{error.filename}: " if error.filename else ""
        print(f"error: {place}{error.strerror or error}", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        return 130
