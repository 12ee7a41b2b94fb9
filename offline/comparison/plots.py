"""A comparison as one figure: the SOC, error against cost, and a panel for each estimator."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellgraph.common.bounds import SIGMAS
from cellgraph.offline.comparison.scores import Result
from cellgraph.offline.comparison.summary import Comparison
from cellgraph.offline.report.plots import OTHERS, WEAKEST, time_unit

MOST_POINTS = 4000
COLUMNS = 3


def draw(comparison: Comparison, shown: int) -> Figure:
    """The traces are those of the cell with index `shown`."""
    trial, results = comparison.trial, comparison.results
    time_s = trial.samples.time_s
    rows = np.unique(np.linspace(0, len(time_s) - 1, MOST_POINTS).astype(int))
    unit, unit_s = time_unit(np.ptp(time_s))
    time, across = (time_s[rows] - time_s[0]) / unit_s, f"Time ({unit})"
    soc = 100 * np.array([result.soc[rows] for result in results])
    judged = trial.true_soc is not None
    reference = np.median(soc, 0) if trial.true_soc is None else 100 * trial.true_soc[rows, shown]
    against = "the truth" if judged else "the estimators' median (no truth)"

    columns = min(COLUMNS, len(results))
    lines, height = math.ceil(len(results) / columns), max(3.0, 0.22 * len(results) + 1)
    figure = Figure(figsize=(12, height + 1.7 * lines + 0.8), layout="constrained")
    grid = figure.add_gridspec(2, height_ratios=(height, 1.7 * lines + 0.8))
    top, bottom = figure.add_subfigure(grid[0]), figure.add_subfigure(grid[1])
    title = f"{trial.name}: model {comparison.model} of {comparison.cell.name}"
    top.suptitle(title.encode(errors="replace").decode(), parse_math=False)
    overview, error, cost = top.subplots(1, 3, width_ratios=(2.2, 1, 1))
    overview.plot(time, soc.T, color=OTHERS, lw=0.7, alpha=0.5)[0].set_label("estimates")
    overview.plot(time, reference, color=WEAKEST, lw=1.4, label=against)
    overview.set(xlabel=across, ylabel=f"SOC of cell {shown + 1} (%)")
    overview.legend(framealpha=0.9)
    figures = [100 * r.errors.rmse if judged else 1e3 * r.voltage_rmse_v for r in results]
    _bars(error, results, figures, "SOC RMSE (%)" if judged else "Voltage residual (mV)")
    _bars(cost, results, [1e6 * r.step_cost_s for r in results], "Cost per sample and cell (µs)")
    cost.tick_params(labelleft=False)

    panels = bottom.subplots(lines, columns, sharex=True, squeeze=False).ravel()
    # One scale, which a wrong start does not flatten. Only an estimator far off gets its own.
    sizes = np.percentile(np.nan_to_num(np.abs(soc - reference)), 95, axis=1)
    reach = max(2.5 * np.median(sizes), 150 * comparison.tolerance, 0.1)
    for panel, result, off, size in zip(panels, results, soc - reference, sizes, strict=False):
        panel.set_ylim(np.array([-1, 1]) * (1.3 * size if size > reach else reach))
        bound = 100 * result.bound[rows]
        panel.fill_between(time, -bound, bound, color=OTHERS, alpha=0.15, lw=0)
        panel.plot(time, off, color=OTHERS, lw=0.9)
        panel.axhline(0, color=WEAKEST, lw=0.6)
        name = result.estimator + ("" if result.has_bounds else " (no bounds)")
        name += " (own scale)" if size > reach else ""
        panel.set_title(name, fontsize=10, loc="left", parse_math=False)
    for panel in panels[len(results) :]:
        panel.remove()
    for panel in panels[: len(results)][-columns:]:
        panel.tick_params(labelbottom=True)
    bottom.suptitle(
        f"Cell {shown + 1}: SOC less {against}, in %, with {SIGMAS} standard deviations shaded",
        fontsize=11,
    )
    bottom.supxlabel(across, fontsize=10)
    for plot in (overview, error, cost, *panels):
        plot.spines[["top", "right"]].set_visible(False)
    return figure


def _bars(plot: Axes, results: list[Result], values: list[float], title: str) -> None:
    bars = plot.barh(range(len(results)), values, color=OTHERS, alpha=0.7)
    plot.bar_label(bars, [f"{v:.3g}" if v < 100 else f"{v:.0f}" for v in values], padding=2, size=8)
    plot.set_yticks(range(len(results)), [r.estimator for r in results], size=9, parse_math=False)
    if min(values) > 0 and max(values) > 30 * min(values):
        plot.set_xscale("log")
    plot.margins(x=0.2)
    plot.invert_yaxis()
    plot.set_xlabel(title)
