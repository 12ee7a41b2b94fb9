"""A finished comparison, as a table and as JSON."""

import json
import math
import textwrap
from dataclasses import asdict, dataclass, field

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.options import Options
from cellgraph.offline.comparison.scores import HELD, HOLD_S, Result
from cellgraph.offline.comparison.trials import Trial

VERSION = 1
WIDTH = 100


@dataclass
class Comparison:
    trial: Trial
    cell: Cell
    options: Options
    tolerance: float
    skip_s: float
    results: list[Result] = field(default_factory=list)
    refused: dict[str, str] = field(default_factory=dict)  # the reason, by estimator
    failed: dict[str, str] = field(default_factory=dict)

    @property
    def model(self) -> str:
        return self.options.model or self.cell.model


def as_table(comparison: Comparison) -> str:
    trial, judged = comparison.trial, comparison.trial.true_soc is not None
    samples, cells = trial.samples.voltage_v.shape
    rows = [_row(result, judged) for result in comparison.results]
    heads = [head.split("\n") for head in rows[0]] if rows else []
    table = [*zip(*heads, strict=True), *(tuple(row.values()) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    lines = [
        "  ".join([row[0].ljust(widths[0]), *map(str.rjust, row[1:], widths[1:])]) for row in table
    ]
    before = [
        f"{trial.name}: {samples:,} sample{'s' * (samples > 1)} of {cells} cell{'s' * (cells > 1)};"
        f" model {comparison.model} of {comparison.cell.name}",
        f"truth: {trial.truth}",
    ]
    after = ["Cost is the filter's CPU time per sample and cell."]
    if judged:
        after[0] += (
            f" Bounds are {SIGMAS} standard deviations; '-' marks an observer, which has none. "
            f"Converged: within {100 * comparison.tolerance:g} % for {HOLD_S:.0f} s, "
            f"and for {100 * HELD:.0f} % of the rest."
        )
    if comparison.skip_s:
        after[0] += f" Errors leave out the first {comparison.skip_s:g} s."
    for verdict, reasons in (("refused", comparison.refused), ("failed", comparison.failed)):
        after += [f"{verdict} {name}: {reason}" for name, reason in reasons.items()]
    return "\n".join([*map(_wrap, before), "", *lines, "", *map(_wrap, after)])


def _wrap(text: str) -> str:
    return textwrap.fill(
        text, WIDTH, subsequent_indent="  ", break_long_words=False, break_on_hyphens=False
    )


def _row(result: Result, judged: bool) -> dict[str, str]:
    def figure(value: float, form: str, absent: str = "-") -> str:
        return format(value, form) if math.isfinite(value) else absent

    errors, row = result.errors, {"estimator\n": result.estimator}
    if judged:
        row |= {
            "RMSE\n%": figure(100 * errors.rmse, ".2f"),
            "max error\n%": figure(100 * errors.max_error, ".2f"),
            "outside\n% of time": figure(100 * errors.outside_bounds, ".1f"),
            "bounds\n%": figure(100 * errors.mean_bound, ".1f"),
            "converged\ns": figure(errors.convergence_s, ".0f", "never"),
        }
    else:
        row |= {
            "final SOC\nmean, %": figure(100 * result.final_soc.mean(), ".1f"),
            "final capacity\nmean, Ah": figure(result.final_capacity_ah.mean(), ".4g"),
        }
    return row | {
        "residual\nmV": figure(1e3 * result.voltage_rmse_v, ".1f"),
        "cost\nus": figure(1e6 * result.step_cost_s, ".2f"),
    }


def as_json(comparison: Comparison) -> str:
    def plain(value: float) -> float | None:
        return value if math.isfinite(value) else None

    trial = comparison.trial
    samples, cells = trial.samples.voltage_v.shape
    estimators = {
        result.estimator: {
            **{name: plain(value) for name, value in asdict(result.errors).items()},
            "has_bounds": result.has_bounds,
            "voltage_rmse_v": plain(result.voltage_rmse_v),
            "step_cost_s": result.step_cost_s,
            "final_soc": list(map(plain, result.final_soc.tolist())),
            "final_capacity_ah": list(map(plain, result.final_capacity_ah.tolist())),
        }
        for result in comparison.results
    }
    content = {
        "version": VERSION,
        "source": trial.name,
        "samples": samples,
        "cells": cells,
        "cell": comparison.cell.name,
        "model": comparison.model,
        "truth": None if trial.true_soc is None else trial.truth,
        "tolerance": comparison.tolerance,
        "skip_s": comparison.skip_s,
        "estimators": estimators,
        "refused": comparison.refused,
        "failed": comparison.failed,
    }
    return json.dumps(content, indent=2, allow_nan=False) + "\n"
