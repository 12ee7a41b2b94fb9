"""Plett's Table 6: the EKF against the sigma-point filter on the ESC model, on measured data."""

from dataclasses import astuple
from pathlib import Path

import numpy as np
from harness import P14, PANASONIC, fit_at_25c, main, table
from matplotlib.figure import Figure

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.options import Options, Tuning
from cellgraph.estimation.soc.estimator import SocEstimator
from cellgraph.offline.comparison.scores import judge
from cellgraph.offline.comparison.trials import Trial, from_log
from cellgraph.storage.logs import open_log

# Plett scores his filters on the log that the model was fitted to; so does the first of these.
SETS = (
    ("P14, the fitted log", P14, "train/25C*"),
    ("Panasonic, four held-out logs", PANASONIC, "warm/25C*"),
)
FILTERS = {"EKF": ("esc", "ekf"), "SPKF": ("esc", "cdkf"), "default (rc, ukf)": ("rc", "ukf")}
STARTS = ((1.0, 0.01), (0.8, 0.2))  # the SOC that a filter is told, and its deviation
PAPER = {"EKF": (0.64, 1.10, 25.27, 0.75, 6.14), "SPKF": (0.49, 0.90, 4.89, 0.69, 2.14)}
HEADS = ("RMS", "Maximum", "Outside bounds", "From 80 %: RMS", "From 80 %: outside bounds")


def follow(cell: Cell, trial: Trial, name: str, start: tuple[float, float]) -> tuple[Array, Array]:
    """The SOC's error and its deviation, at a fixed capacity as in the paper."""
    (model, estimator), tuning = FILTERS[name], Tuning(start_std={"soc": start[1]})
    options = Options(model=model, estimator=estimator, initial_soc=start[0], tuning=tuning)
    out = SocEstimator(cell, 1, options).run(trial.samples)
    return out[:, 0] - trial.true_soc, out[:, 1]


def study(data: Path) -> Figure:
    figure = Figure(figsize=(11, 6), layout="constrained")
    rows = [["paper", name, *(f"{v:.2f}" for v in values)] for name, values in PAPER.items()]
    for plots, (title, folder, pattern) in zip(figure.subplots(2, 2), SETS, strict=True):
        fit = fit_at_25c(data / folder, ["esc"])
        print(f"{title}: the ESC model fits to {1e3 * fit.rmse_v(fit.errors_v['esc']):.1f} mV")
        logs = sorted((data / folder).glob(pattern))
        trials = [from_log(open_log(log), fit.cell, [1.0], None) for log in logs]
        for name in FILTERS:
            means = []
            for plot, start in zip(plots, STARTS, strict=True):
                runs = [(t.samples, *follow(fit.cell, t, name, start)) for t in trials]
                means.append(100 * np.mean([astuple(judge(*run))[:3] for run in runs], axis=0))
                samples, error, std = runs[0]
                hours, style = samples.time_s / 3600, "--" if name == "SPKF" else "-"
                (line,) = plot.plot(hours, 100 * error, style, lw=1, label=name)
                plot.plot(hours, 300 * std * [-1, 1], ":", lw=0.7, color=line.get_color())
                heading = f"{Path(folder).name}/{logs[0].name}, told {start[0]:.0%}"
                plot.set(title=heading, xlabel="Time (h)", ylabel="SOC error (%)", ylim=(-8, 8))
            rows.append([title, name, *(f"{v:.2f}" for v in (*means[0], *means[1][::2]))])
    figure.axes[0].legend(title="dotted: 3 deviations", ncols=3)
    table("\nSOC error and time outside bounds, in %", ("Data", "Filter", *HEADS), rows)
    return figure


if __name__ == "__main__":
    main(study, __doc__, needs_data=True)
