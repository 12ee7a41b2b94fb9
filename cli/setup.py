"""Find your battery, and write its launch file.

It asks where the battery is, shows what it finds there, and asks what its cells are. From Home
Assistant it also imports the history, and says at once how the pack is doing. Every question is
a flag too. It contacts only what you name, and writes no secret into the launch file.

examples:
  cellgraph setup
  cellgraph setup --home-assistant homeassistant.local --chemistry lfp --cell-capacity-ah 280
  cellgraph setup --esphome left.local --esphome right.local --battery all \\
      --chemistry lfp --cell-capacity-ah 280,314 --systemd
  cellgraph setup --mqtt venus.local source:=venus device:=PORTAL_ID

For a BMS on a serial port, CAN or I2C, see: cellgraph probe --help
"""

import argparse
import logging
import os
import shlex
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

from cellgraph.cli.options.estimator import count, positive
from cellgraph.cli.setup_steps import warm_start
from cellgraph.cli.setup_steps.launch_file import launch_file
from cellgraph.cli.setup_steps.pack import CHEMISTRIES, SIGNS, Interview, PackPlan, check_bank
from cellgraph.cli.setup_steps.questions import Questions, one_of
from cellgraph.cli.setup_steps.search import SOURCES, Search
from cellgraph.cli.setup_steps.secrets_file import keep_secrets, read_secrets, secrets_path
from cellgraph.common.errors import InputError
from cellgraph.common.files import check_writable, replacing
from cellgraph.estimation.health.sentences import as_lines
from cellgraph.launch import systemd
from cellgraph.launch.loader import Launch, load
from cellgraph.launch.substitution import from_command_line
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.home_assistant_history import DAY_S

USUAL_DAYS, MOST_DAYS = 30, 400
UNIT = "cellgraph.service"


def _days(text: str) -> int:
    if not 0 <= int(text) <= MOST_DAYS:
        raise argparse.ArgumentTypeError(f"must be from 0 to {MOST_DAYS}, not {text}")
    return int(text)


def _listed(parse: Callable[[str], Any]) -> Callable[[str], list[Any]]:
    def values(text: str) -> list[Any]:
        return [parse(one) for one in text.split(",")]

    return values


def add_arguments(parser: argparse.ArgumentParser) -> None:
    where = parser.add_argument_group("where the battery is; each can be given again")
    for flag, source in SOURCES.items():
        metavar = source.setting.upper()
        where.add_argument(f"--{flag}", action="append", metavar=metavar, help=source.place)
    parser.add_argument(
        "settings", nargs="*", metavar="name:=value", help="further arguments of the gateway"
    )
    parser.add_argument(
        "--battery", metavar="NAMES", help="which of those found; several, or 'all', make a bank"
    )
    parser.add_argument(
        "--listen-s", type=positive, metavar="S", help="how long to listen (default: as needed)"
    )
    cells = parser.add_argument_group("the cells; one value, or one for each pack, as 280,314")
    for flag, parse, metavar, text in (
        ("chemistry", one_of(CHEMISTRIES), "lfp|nmc", "nmc also serves for NCA"),
        ("cell-capacity-ah", positive, "AH", "the nameplate of one cell"),
        ("parallel", count, "N", "cells at each series position (default: 1)"),
        ("max-charge-a", positive, "A", "of one cell, from its data sheet (default: a guess)"),
        ("max-discharge-a", positive, "A", "likewise"),
        ("cells", count, "N", "in series (default: counted)"),
        ("current-sign", one_of(SIGNS), "SIGN", "what positive means: charging or discharging"),
    ):
        cells.add_argument(f"--{flag}", type=_listed(parse), metavar=metavar, help=text)
    result = parser.add_argument_group("the result")
    result.add_argument(
        "-o", "--out", type=Path, default="pack.yaml", metavar="FILE", help="default: pack.yaml"
    )
    result.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="default: FILE's name, ending in -state"
    )
    result.add_argument(
        "--history-days",
        type=_days,
        metavar="N",
        help=f"of Home Assistant's history to import; 0 for none (default: {USUAL_DAYS})",
    )
    result.add_argument(
        "--systemd",
        action=argparse.BooleanOptionalAction,
        help=f"also write {UNIT} beside FILE, and the secrets that it needs",
    )
    result.add_argument("--force", action="store_true", help="replace FILE if it exists")
    result.add_argument(
        "--no-input", action="store_true", help="ask nothing, as when there is no terminal"
    )


def run(args: argparse.Namespace) -> int:
    questions = Questions(sys.stdin.isatty() and not args.no_input)
    state_dir = args.state_dir or args.out.with_name(f"{args.out.stem}-state")
    _check_free(args.out, args, questions)
    kept = {name: text for name, text in read_secrets(args.out).items() if name not in os.environ}
    os.environ.update(kept)
    if state_dir.exists() and not state_dir.is_dir():
        raise InputError(f"{state_dir} is a file; name a folder with --state-dir")
    candidates = _search(args, questions).choose(args.battery)
    interview = Interview(args, questions, len(candidates))
    plans = [interview.plan(index, candidate) for index, candidate in enumerate(candidates)]
    check_bank(plans)
    namespaces = [plan.name for plan in plans] if len(plans) > 1 else [""]
    for index, plan in enumerate(plans):
        if plan.candidate.found.launch == "home_assistant":
            _fetch_history(plan, state_dir / namespaces[index], args, questions)
        interview.settle_sign(index, plan)
    if args.systemd is None:
        args.systemd = questions.confirm("Write a systemd unit, to start it at boot?", False)
    if args.systemd:
        _check_free(args.out.with_name(UNIT), args, questions)

    from_file = Path(os.path.relpath(state_dir.resolve(), args.out.resolve().parent))
    launch = _write_launch(launch_file(plans, from_file), args.out)
    for plan, namespace in zip(plans, namespaces, strict=True):
        if plan.recorded:
            _learn(plan, launch, state_dir, namespace)
    _say_how_to_start(plans, args, bool(questions.typed_secrets or kept))
    return 0


def _check_free(path: Path, args: argparse.Namespace, questions: Questions) -> None:
    check_writable(path)
    if path.exists() and not (args.force or questions.confirm(f"Replace {path}?", False)):
        raise InputError(f"{path} exists; give --force, or another place with --out")


def _search(args: argparse.Namespace, questions: Questions) -> Search:
    settings = {name: value.content for name, value in from_command_line(args.settings).items()}
    for name in settings.keys() & {"cell", "cell_capacity_ah", "cells", "series", "current_sign"}:
        raise InputError(f"setup takes {name} as a flag; see: cellgraph setup --help")
    search = Search(questions, settings | ({"duration_s": args.listen_s} if args.listen_s else {}))
    for flag in SOURCES:
        for place in getattr(args, flag.replace("-", "_")) or ():
            search.look(flag, place)
    if not search.candidates:
        search.ask_where()
    return search


def _fetch_history(
    plan: PackPlan, folder: Path, args: argparse.Namespace, questions: Questions
) -> None:
    if warm_start.holds_a_state(folder):
        print(f"{folder} holds a state already. It is kept, and no history is imported.")
        return
    if args.history_days is None:
        question = "How many days of history should be imported?"
        args.history_days = questions.optional(question, _days, str(USUAL_DAYS))
    if not (days := USUAL_DAYS if args.history_days is None else args.history_days):
        return
    print(f"Fetching the history of {plan.name} ...", flush=True)
    try:
        recorded = warm_start.fetch(plan, days)
    except DeviceError as error:
        logging.warning("the history of %s is not imported: %s", plan.name, error)
        return
    if next(recorded.chunks(), None) is None:
        print("Home Assistant has not recorded both its current and its cells.")
        return
    plan.recorded = recorded
    print(
        f"It has {recorded.states_s / DAY_S:.1f} days of states, "
        f"and {recorded.hours / 24:.1f} days of hourly statistics before them."
    )


def _write_launch(text: str, path: Path) -> Launch:
    """Only a file that loads takes the place of an older one."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.NamedTemporaryFile(dir=path.parent, prefix=".", suffix=".yaml") as draft:
        Path(draft.name).write_text(text, "utf-8")
        launch = load(draft.name, [])
    with replacing(path) as file:
        file.write(text.encode())
    print(f"Wrote {path}.", flush=True)
    return launch


def _learn(plan: PackPlan, launch: Launch, state_dir: Path, namespace: str) -> None:
    if not plan.sign_basis:  # with the wrong sign, all that is learnt would be wrong
        print(f"The history of {plan.name} is left out for now. To import it, give --current-sign.")
        return
    print(f"Learning from the history of {plan.name} ...", flush=True)
    try:
        answer = warm_start.learn(plan, launch.packs[namespace], state_dir, namespace)
    except InputError as error:
        logging.warning("the history is not imported: %s", error)
    else:
        print("", as_lines(answer), "", sep="\n")


def _say_how_to_start(plans: list[PackPlan], args: argparse.Namespace, in_file: bool) -> None:
    """`in_file` if the secrets are not in the environment of the user's shell."""
    variables = sorted({name for plan in plans for name in plan.candidate.secrets})
    secrets = secrets_path(args.out)
    start = shlex.join(["cellgraph", "launch", str(args.out)])
    if variables and (in_file or args.systemd):
        keep_secrets(variables, args.out)
        print(f"Wrote {' and '.join(variables)} to {secrets}, which only you can read.")
        start = f"(set -a; . {shlex.quote(str(secrets))}; {start})"
    print(f"Start it with:\n  {start}")
    if args.systemd:
        unit = args.out.with_name(UNIT).absolute()
        with replacing(unit) as file:
            file.write(systemd.unit(args.out.absolute(), secrets).encode())
        print(
            f"Or as a service:\n  sudo install -m 644 {shlex.quote(str(unit))} /etc/systemd/system"
            "\n  sudo systemctl daemon-reload && sudo systemctl enable --now cellgraph"
        )
