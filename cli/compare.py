"""Run the estimators side by side, on a log or on a simulated pack.

The truth is the log's amp-hour counter or the simulator's SOC; no estimator sees it. A log without
a counter gets no SOC errors, unless --true-soc says where to count its current from.

examples:
  cellgraph compare drive.csv --cell mycell.yaml --initial-soc 0.8 --plot compare.png
  cellgraph compare --simulate --cell advisor --estimators ekf,ukf,pf --json compare.json
  cellgraph compare --simulate '{load: urban, sensors: {current_offset_a: 0.1}}' --cell advisor
"""

import argparse
import sys
from pathlib import Path

import numpy as np

from cellgraph.cli.options.estimator import (
    add_estimator_arguments,
    chosen_cell,
    count,
    estimator_options,
    positive,
)
from cellgraph.cli.options.log import add_log_arguments, log_options
from cellgraph.common.errors import InputError, suggest
from cellgraph.common.files import check_outputs, replacing
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.filters import ESTIMATORS, filter_class
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.options import Options
from cellgraph.offline.comparison import trials
from cellgraph.offline.comparison.plots import draw
from cellgraph.offline.comparison.scores import run_trial
from cellgraph.offline.comparison.summary import Comparison, as_json, as_table
from cellgraph.storage.logs import open_log

PLOT_FORMATS = (".png", ".svg", ".pdf")


def fraction(text: str) -> float:
    if not 0 <= float(text) <= 1:
        raise argparse.ArgumentTypeError(f"must be from 0 to 1, not {text}")
    return float(text)


def fractions(text: str) -> list[float]:
    return [fraction(part) for part in text.split(",")]


def capacities(text: str) -> list[float]:
    return [positive(part) for part in text.split(",")]


def seconds(text: str) -> float:
    return positive(text) if float(text) else 0.0


def add_arguments(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add("log", nargs="?", type=Path, metavar="LOG")
    add(
        "--estimators",
        "--estimator",
        action="append",
        metavar="A,B",
        help=f"names or package.module:Class (default: all of {', '.join(ESTIMATORS)})",
    )
    add("--json", type=Path, metavar="FILE", help="write the figures; - prints them, and no table")
    add("--plot", type=Path, metavar="FILE", help=f"write plots: {', '.join(PLOT_FORMATS)}")
    add("--plot-cell", type=count, default=1, metavar="N", help="whose SOC to plot (default: 1)")
    add(
        "--skip-s", type=seconds, default=0.0, metavar="S", help="leave the start out of the errors"
    )
    add("--tolerance", type=fraction, default=0.02, metavar="X", help="for convergence (0.02)")
    add = parser.add_argument_group("the truth of a log: one value, or one per cell").add_argument
    add(
        "--true-soc", type=fractions, metavar="X", help="at the start (default: from a full charge)"
    )
    add("--true-capacity-ah", type=capacities, metavar="Q", help="(default: the cell file's)")
    add = parser.add_argument_group("a simulation in the place of a log").add_argument
    add(
        "--simulate",
        nargs="?",
        const="{}",
        metavar="SCENARIO",
        help="the simulator's parameters, as a YAML file or mapping",
    )
    add("--cells", type=count, metavar="N", help="in series (default: 1)")
    add("--duration-s", type=positive, metavar="S", help="(default: once through the load)")
    add_estimator_arguments(parser, estimator=False)
    add_log_arguments(parser)


def run(args: argparse.Namespace) -> int:
    cell, options = chosen_cell(args), estimator_options(args)
    sized = cell.sized_for(options.capacity_ah)
    model = sized.build(options.model)
    entrants, to_stdout = _entrants(args.estimators, options), str(args.json) == "-"
    outputs = [path for path in (args.plot, None if to_stdout else args.json) if path]
    if args.plot and args.plot.suffix.lower() not in PLOT_FORMATS:
        raise InputError(f"--plot {args.plot}: end the name in {', '.join(PLOT_FORMATS)}")
    if len({path.resolve() for path in outputs}) < len(outputs):
        raise InputError(f"--plot and --json both name {args.plot}; give each a file of its own")
    check_outputs(outputs, [Path(name) for name in (args.log, args.cell, args.simulate) if name])
    trial = _trial(args, sized, model)
    check_outputs(outputs, trial.files)
    _check_against(trial, args)

    comparison, shown = (
        Comparison(trial, cell, options, args.tolerance, args.skip_s),
        args.plot_cell - 1,
    )
    for done, (name, own) in enumerate(entrants.items(), 1):
        print(f"[{done}/{len(entrants)}] {name} ...", file=sys.stderr, flush=True)
        try:
            comparison.results.append(
                run_trial(trial, cell, own, args.tolerance, args.skip_s, shown)
            )
        except InputError as error:
            comparison.refused[name] = str(error)
        except Exception as error:  # a user's own estimator may fail in any way
            comparison.failed[name] = f"{type(error).__name__}: {error}"
    if not comparison.results:
        reasons = dict.fromkeys((comparison.refused | comparison.failed).values())
        raise InputError("no estimator could run: " + "\n".join(reasons))

    print(as_json(comparison).rstrip() if to_stdout else as_table(comparison), flush=True)
    if args.json and not to_stdout:
        with replacing(args.json) as file:
            file.write(as_json(comparison).encode())
    if args.plot:
        with replacing(args.plot) as file:
            draw(comparison, shown).savefig(file, format=args.plot.suffix[1:].lower(), dpi=120)
    return 1 if comparison.failed else 0


def _entrants(lists: list[str] | None, options: Options) -> dict[str, Options]:
    """Each estimator's options. It gets those of the estimator_settings that it knows."""
    if "estimator" in options.model_fields_set:
        raise InputError("--estimator-options: name the estimators with --estimators")
    names = ",".join(lists or ESTIMATORS).replace(",", " ").split()
    if not names:
        raise InputError(f"--estimators is empty; choose from {', '.join(ESTIMATORS)}")
    known = {name: filter_class(name).Settings.model_fields for name in names}
    every, given = {key for keys in known.values() for key in keys}, options.estimator_settings
    for key in given.keys() - every:
        hint = f"; {suggest(key, sorted(every))}" if every else ""
        raise InputError(f"estimator_settings: none of these estimators has a '{key}'{hint}")
    return {
        name: options.model_copy(
            update={
                "estimator": name,
                "estimator_settings": {key: given[key] for key in given if key in keys},
            }
        )
        for name, keys in known.items()
    }


def _trial(args: argparse.Namespace, cell: Cell, model: Model) -> trials.Trial:
    if (args.log is None) == (args.simulate is None):
        raise InputError("give either a LOG or --simulate")
    if args.log:
        if args.cells or args.duration_s:
            raise InputError("--cells and --duration-s are for --simulate; a log has its own")
        log = open_log(args.log, log_options(args))
        return trials.from_log(log, cell, args.true_soc, args.true_capacity_ah)
    if args.true_soc or args.true_capacity_ah:
        raise InputError("a simulation's truth goes in its scenario: --simulate '{true_soc: 0.7}'")
    scenario = trials.read_scenario(args.simulate)
    return trials.from_simulation(
        scenario, cell, model, args.cells or 1, args.duration_s, log_options(args)
    )


def _check_against(trial: trials.Trial, args: argparse.Namespace) -> None:
    time_s, cells = trial.samples.time_s, trial.samples.voltage_v.shape[1]
    if args.plot_cell > cells:
        raise InputError(f"--plot-cell: there is no cell {args.plot_cell}; choose 1 to {cells}")
    if trial.true_soc is not None:
        time_s = time_s[np.isfinite(trial.true_soc).any(axis=1)]
    if args.skip_s > (span_s := time_s.max() - trial.samples.time_s[0]):
        raise InputError(f"--skip-s {args.skip_s:g} leaves nothing of the {span_s:g} s to score")
