"""Mills and Zambreno's Figures 7 to 9 and Table I: capacity by the multiscale UKF."""

import math
from pathlib import Path
from typing import Any

import numpy as np
import open_loop
from harness import P14, PANASONIC, fit_at_25c, main, samples_of, table
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import Cell, load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.fitting.pipeline import fit_cell
from cellgraph.estimation.fitting.records import records_of
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options, Tuning
from cellgraph.estimation.pack import PackEstimator
from cellgraph.estimation.soc.estimator import BLOCK
from cellgraph.sim.profiles import drive
from cellgraph.storage.logs import open_log
from cellgraph.storage.logs.profile import read_profile

NOMINAL_AH = 2.29
# Each cell's capacity, and its resistance relative to the circuit's. The paper gives only 2.29
# and 2.19. The model is the average of the last three; it has not seen the first two.
CELLS = {
    "fresh": (2.29, 1.0),
    "aged": (2.19, 1.05),
    "A": (2.20, 1.1),
    "B": (2.30, 1.0),
    "C": (2.40, 0.9),
}
TRUE_AH, RESISTANCE = np.transpose(list(CELLS.values()))
MEASURED = {"P14": (P14, "train/25C.csv"), "Panasonic": (PANASONIC, "warm/25C_LA92.csv")}
EPOCHS = (1, 16, 112, 400, 1200, 2400)
WRONG_STARTS = (0.9, 1.1)
CLOSE = 0.02
NOISE_V, NOISE_A = 0.001, 0.005
UDDS_S, CLAIMED_H, FORGETTING = 1370, 2.0, 0.94
TABLE_III = {
    "model": "published_arx:PublishedArx",
    "tuning": Tuning(
        start_std={"soc": 0.5, "dynamic_v": 0.5, "delayed_v": 0.5},
        process_std={"soc": 1e-3, "dynamic_v": 1e-3**0.5, "delayed_v": 1e-3**0.5},
        output_std={"voltage_v": 0.01},
    ),
}
NARROW_POINTS = {"estimator_settings": {"alpha": 1e-4, "beta": 0, "kappa": 2}}  # the paper's


def table_ii(growth: float) -> dict[str, float]:
    """P, Q and R are 0.001, in Ah² of the paper's cell. Later, P grows this much in an epoch."""
    start_std = math.sqrt((1e-3 + 1e-3) / growth) / NOMINAL_AH
    settings = {"start_std": start_std, "soc_std": math.sqrt(1e-3), "forgetting": 1 / growth}
    return settings | {"alpha": 1e-4, "most_std": 1000}


# Equation 9 is misprinted, as it makes Q negative. These are the two ways to mend it.
ANNEALED, UNSIGNED = table_ii(1 / FORGETTING), table_ii(1 + 1 / (1 - FORGETTING))
COVARIANCES: dict[str, tuple[dict[str, Any], dict[str, float]]] = {  # micro, macro
    "ours, ours": ({}, {}),
    "Table III, Table II annealed": (TABLE_III, ANNEALED),
    "Table III, Table II unsigned": (TABLE_III, UNSIGNED),
    "Table III with α = 1e-4, Table II annealed": (TABLE_III | NARROW_POINTS, ANNEALED),
    "Table III, ours": (TABLE_III, {}),
    "ours, Table II annealed": ({}, ANNEALED),
    "ours, Table II unsigned": ({}, UNSIGNED),
}


def simulate(current_a: Array, soc: float, seed: int, period_s: float = 1.0) -> Samples:
    """Chen and Rincon-Mora's circuit, whose parts vary with SOC as the ARX model's cannot."""
    cell = load_cell("chen_850mah").with_capacity(NOMINAL_AH)
    plant, random = Plant(cell.build(), np.full(len(CELLS), soc)), np.random.default_rng(seed)
    plant.capacity_ah[:], plant.resistance_scale[:] = TRUE_AH, RESISTANCE
    dt_s = np.full(len(current_a), period_s)
    voltage_v = random.normal(plant.run(dt_s, current_a), NOISE_V)
    return samples_of(np.cumsum(dt_s), random.normal(current_a, NOISE_A), voltage_v)


def driving(schedule: Path, depth: float, vehicle_kwh: float) -> Array:
    """A car's current at 1 s, the schedule repeated until `depth` of the capacity is used."""
    profile = drive(*read_profile(schedule)[1:], NOMINAL_AH / (1000 * vehicle_kwh))
    current_a = np.array([profile.mean_a(second, 1.0) for second in range(50_000)])
    return current_a[: np.argmax(-np.cumsum(current_a) / 3600 > depth * NOMINAL_AH)]


def with_discharges(drive_a: Array) -> Array:
    """The paper's load: each UDDS is followed by a discharge of 5 %, taken here to be at 1C."""
    cycle_a = np.r_[drive_a[:UDDS_S], np.full(180, -NOMINAL_AH)]
    current_a = np.r_[np.zeros(60), np.tile(cycle_a, 20)]
    return current_a[: np.argmax(np.cumsum(current_a) < drive_a.sum())]


def average_cell(schedules: Path) -> Cell:
    """As `fit` makes it from a slow test and a US06 drive of each of the last three cells."""
    slow, dynamic = [], []
    drives = simulate(np.r_[np.zeros(60), driving(schedules / "us06.csv", 0.9, 40)], 1.0, 1)
    for index in range(2, len(CELLS)):
        dynamic.append(records_of("drive", drives)[index])
        for sign in (-1, 1):
            test = simulate(np.full(3000, sign * TRUE_AH[index] / 25), float(sign < 0), 2, 30.0)
            slow.append(records_of("slow", test)[index])
    fit = fit_cell("average", slow, dynamic)
    print(
        f"The average model: {fit.cell.capacity_ah:.3f} Ah, "
        f"ARX error {1e3 * fit.rmse_v(fit.errors_v['arx']):.1f} mV\n"
    )
    return fit.cell


def learn(
    cell: Cell,
    samples: Samples,
    start_ah: float,
    epoch: int | None,
    covariances: str = "ours, ours",
) -> Array:
    """Capacities (T, N) by the paper's filters, or by the product's defaults for no epoch."""
    options = Options(capacity_ah=start_ah)
    if epoch:
        # By default an epoch that moved little charge is ignored: that would hide a small L.
        micro, macro = COVARIANCES[covariances]
        settings = {"epoch_samples": epoch, "least_soc_change": 0} | macro
        options = Options(
            capacity_ah=start_ah,
            capacity_estimator="paper",
            capacity_settings=settings,
            **{"model": "arx"} | micro,
        )
    block = math.gcd(epoch or BLOCK, BLOCK)
    estimator = PackEstimator(cell, samples.voltage_v.shape[1], options, block)
    return estimator.run(samples)[:, estimator.fields.index("capacity_ah")]


def errors(cell: Cell, samples: Samples, true_ah: float, *how: Any) -> Array:
    """Of the first cell's capacity, as shares (T, starts). `how` is as for `learn`."""
    runs = [learn(cell, samples, share * true_ah, *how)[:, 0] for share in WRONG_STARTS]
    return np.transpose(runs) / true_ah - 1


def outcome(error: Array, hours: Array) -> str:
    """The final errors, and the time from which both stay close."""
    last = np.flatnonzero((np.abs(error) > CLOSE).any(axis=1))[-1]
    settled = f" ({hours[last + 1]:.1f} h)" if last + 1 < len(hours) else ""
    return " / ".join(f"{100 * e:+.1f}" for e in error[-1]) + settled


def compare_covariances(trials: dict[str, tuple[Cell, Samples, float]]) -> None:
    rows = []
    for name in COVARIANCES:
        found = [(errors(*one, 1200, name), one[1].time_s / 3600) for one in trials.values()]
        early = (np.abs(error[hours <= CLAIMED_H][-1]).max() for error, hours in found)
        rows.append(
            [
                name,
                *(f"{100 * at:.1f}; {outcome(*one)}" for at, one in zip(early, found, strict=True)),
            ]
        )
    title = f"L = 1200: the worse error after {CLAIMED_H:g} h; the final errors, in %"
    table(title, ("Covariances: micro, macro", *trials), rows)


def sweep(plot: Axes, title: str, cell: Cell, samples: Samples, true_ah: float) -> list[str]:
    """The outcome for each L."""
    hours, rows = samples.time_s / 3600, []
    for colour, epoch in enumerate((*EPOCHS, None)):
        error = errors(cell, samples, true_ah, epoch)
        rows.append(outcome(error, hours))
        lines = plot.plot(hours, 100 * error, color=f"C{colour}" if epoch else "black", lw=1)
        lines[0].set_label(f"L = {epoch}" if epoch else "default")
    print(f"{title}: {hours[-1]:.1f} h")
    plot.set(title=title, xlabel="Time (h)", ylabel="Capacity error (%)", ylim=(-25, 25))
    return rows


def study(data: Path) -> Figure:
    figure = Figure(figsize=(13, 7), layout="constrained")
    plots = figure.subplot_mosaic("aabbcc;dddeee")
    cell = average_cell(data / "schedules")
    drive_a = driving(data / "schedules/udds.csv", 0.88, 16)
    samples = simulate(np.r_[np.zeros(60), drive_a], 1.0, 3)
    trials = {
        "Simulated, the paper's load": (
            cell,
            simulate(with_discharges(drive_a), 1.0, 3),
            TRUE_AH[0],
        )
    }
    columns, fits = {"Simulated": sweep(plots["a"], "Simulated", cell, samples, TRUE_AH[0])}, {}
    for key, (name, (folder, log)) in zip("bc", MEASURED.items(), strict=True):
        fits[name] = fit = fit_at_25c(data / folder, ["rc", "arx"])
        seen = open_log(data / folder / log).read().samples(ChargeCounter().count)
        trials[name] = fit.cell, seen, fit.cell.capacity_ah
        columns[name] = sweep(plots[key], name, *trials[name])
    figure.legend(*plots["a"].get_legend_handles_labels(), loc="outside upper center", ncols=7)
    table(
        f"Final capacity error in %, from 10 % low / high (when both stay within {CLOSE:.0%})",
        ("L", *columns),
        zip((*EPOCHS, "default"), *columns.values(), strict=True),
    )
    compare_covariances(trials)

    paper, default = (learn(cell, samples, cell.capacity_ah, epoch) for epoch in (1200, None))
    for index, name in enumerate(CELLS):
        plot = plots["d" if index < 2 else "e"]
        plot.plot(samples.time_s / 3600, paper[:, index], color=f"C{index}", label=name)
        plot.axhline(TRUE_AH[index], color=f"C{index}", ls=":")
        plot.set(title="L = 1200; dotted: the truth", xlabel="Time (h)", ylabel="Capacity (Ah)")
        plot.legend()
    finals = zip(CELLS, TRUE_AH, paper[-1], default[-1], strict=True)
    table(
        "Capacity in Ah under one average model",
        ("Cell", "True", "L = 1200", "Default"),
        ([name, *(f"{ah:.3f}" for ah in values)] for name, *values in finals),
    )
    open_loop.report(data, fits["Panasonic"], fits["P14"])
    return figure


if __name__ == "__main__":
    main(study, __doc__, needs_data=True)
