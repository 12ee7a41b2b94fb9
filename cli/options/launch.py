"""The options of every command that reads a launch file."""

import argparse
import signal
import sys

from cellgraph.launch import describe
from cellgraph.launch.loader import Launch, load

SLOW_S = 4.0


def add_launch_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("file", metavar="NAME_OR_FILE", help="a shipped launch or a YAML file")
    parser.add_argument("arguments", nargs="*", metavar="arg:=value", help="a launch argument")
    parser.add_argument("--host", help="which of the file's hosts this machine is")
    parser.epilog = f"shipped launches:\n{describe.shipped_launches()}"


def load_launch(args: argparse.Namespace) -> Launch:
    return load(args.file, args.arguments, args.host)


def prepare_aloud(launch: Launch) -> None:
    """`Launch.prepare`, with a word of explanation if it takes long."""
    notice = "Compiling the numerics; this happens once for each model and estimator."
    signal.signal(signal.SIGALRM, lambda *_: print(notice, file=sys.stderr))
    signal.setitimer(signal.ITIMER_REAL, SLOW_S)
    try:
        launch.prepare()
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
