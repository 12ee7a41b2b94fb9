"""The options of every command that runs an estimator on a cell model."""

import argparse
import math

from pydantic import ValidationError

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.yamlfile import parse_value
from cellgraph.estimation.cell import Cell, load_cell, shipped_cells
from cellgraph.estimation.options import Options


def positive(text: str) -> float:
    if not 0 < float(text) < math.inf:
        raise argparse.ArgumentTypeError(f"must be above 0, not {text}")
    return float(text)


def count(text: str) -> int:
    if not 1 <= int(text) <= 1_000_000:
        raise argparse.ArgumentTypeError(f"must be from 1 to 1000000, not {text}")
    return int(text)


def add_estimator_arguments(parser: argparse.ArgumentParser, *, estimator: bool = True) -> None:
    """`estimator=False` leaves out --estimator, for a command that takes several."""
    group = parser.add_argument_group("the cell and the estimator")
    group.add_argument(
        "--cell",
        required=True,
        help=f"a file from `cellgraph fit`, or one of: {', '.join(shipped_cells())}",
    )
    group.add_argument(
        "--cell-capacity-ah",
        type=positive,
        metavar="Q",
        help="scale the model, resistances included, to a cell of this size (for generic cells)",
    )
    group.add_argument(
        "--parallel", type=count, default=1, metavar="N", help="cells in each series position"
    )
    group.add_argument(
        "--initial-soc", type=float, metavar="X", help="a guess, 0 to 1 (default: from the voltage)"
    )
    group.add_argument(
        "--capacity-ah", type=positive, metavar="Q", help="a guess at the present capacity"
    )
    group.add_argument("--model", metavar="NAME", help="another of the cell file's models")
    group.add_argument(
        "--estimator-options",
        default="{}",
        metavar="MAPPING",
        help="any further options, as YAML: '{estimator_settings: {particles: 500}}'",
    )
    for name in ("estimator", "capacity_estimator")[not estimator :]:
        group.add_argument(
            f"--{name.replace('_', '-')}",
            metavar="NAME",
            help=f"a name or package.module:Name (default: {Options.model_fields[name].default})",
        )


def chosen_cell(args: argparse.Namespace) -> Cell:
    """One series position."""
    cell = load_cell(args.cell)
    if args.cell_capacity_ah:
        cell = cell.with_nameplate(args.cell_capacity_ah)
    return cell.in_parallel(args.parallel)


def estimator_options(args: argparse.Namespace) -> Options:
    names = ("estimator", "capacity_estimator", "model", "initial_soc", "capacity_ah")
    given = {name: value for name in names if (value := getattr(args, name, None)) is not None}
    further = parse_value(args.estimator_options)
    if not isinstance(further, dict):
        raise InputError("--estimator-options takes a mapping, such as '{model: arx}'")
    for name in further.keys() - Options.model_fields.keys():
        hint = suggest(str(name), Options.model_fields)
        raise InputError(f"--estimator-options: unknown key '{name}'; {hint}")
    try:
        return Options.model_validate(further | given)
    except ValidationError as error:
        problem = error.errors()[0]
        place = ".".join(map(str, problem["loc"]))
        flag = f"--{place.replace('_', '-')}" if place in given else f"--estimator-options {place}"
        reason = problem["msg"].removeprefix("Value error, ").replace("Input", "it", 1)
        raise InputError(f"{flag}: found {problem['input']!r}, but {reason}") from None
