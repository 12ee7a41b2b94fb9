"""Rauh, Butt and Aschemann's Table 1: three observers' index χ, and the ageing they find."""

from itertools import product

import numpy as np
from harness import main, samples_of, table
from matplotlib.figure import Figure

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options, Tuning
from cellgraph.estimation.soc.estimator import SocEstimator

CELL = load_cell("chen_850mah")
PERIOD_S, DURATION_S, NOISE_V = 0.01, 240.0, 0.001
TIME_S = PERIOD_S * np.arange(1, round(DURATION_S / PERIOD_S) + 1)
TRUE_SOC, TOLD_SOC = 0.7, 0.6
CURRENTS_A = {  # positive when charging, unlike the paper's
    "slow": -0.25 - 0.25 * np.sin(2 * np.pi * TIME_S / 120),
    "fast": 0.25 - 4 * np.sign(np.sin(2 * np.pi * (TIME_S - PERIOD_S / 2) / 30)),
}
CASES = {  # the observers' model, the true α, β and γ, and where the observers start
    "Nominal": ("chen", (1.0, 1.0, 1.0), {}),
    "Aged": ("chen", (1.1, 0.95, 0.95), {"alpha": 1.05, "beta": 0.85, "gamma": 0.85}),
    "Direct Rs": ("chen-resistance", (1.0, 1.0, 1.0), {"series_ohm": 0.1}),
}
OBSERVERS = ("ct-ekf", "h-ekf", "luenberger")
PAPER = (  # 1000 χ, by case and current
    (9.7, 8.4, 2.0),
    (0.3158, 16.1, 17.1),
    (9.0, 8.5, 4.1),
    (0.5211, 13.1, 13.5),
    (1.1, 7.0, 5.0),
    (9.0, 17.8, 9.8),
)
DESIGN_CURRENTS_A = (0.0, -0.25, -1.0, -4.0, 0.25)
READING_STD = 0.01  # the paper's, for the voltage and for each derivative
STATE_STD, PARAMETER_STD = 1e-4, 1e-3  # σw1 and σw2, in one second
# Equations 48 and 49, as factors on the deviations of process and reading. The H-EKF has 0.01 Q.
# The CT-EKF's R is an intensity, which is that of samples with a variance of R over the period.
NOISE_FACTORS = {"ct-ekf": (1.0, PERIOD_S**-0.5), "h-ekf": (0.1, 1.0), "luenberger": (1.0, 1.0)}


def chi(error: Array) -> float:
    return float(np.sqrt(np.sum(error**2) * PERIOD_S) / DURATION_S)


def simulate(ageing: tuple[float, ...], current_a: Array) -> tuple[Samples, Array]:
    plant = Plant(CELL.build("chen"), TRUE_SOC)
    plant.x[3:, 0] = ageing
    dt_s = np.full(len(current_a), PERIOD_S)
    voltage_v = np.random.default_rng(0).normal(plant.run(dt_s, current_a), NOISE_V)
    soc = TRUE_SOC + np.cumsum(current_a) * PERIOD_S / (3600 * CELL.capacity_ah)
    return samples_of(np.cumsum(dt_s), current_a, voltage_v), soc


def observe(name: str, case: str, samples: Samples, settings: dict, tuned: bool = True) -> Array:
    """The SOC and the three ageing states, as (T, 4)."""
    model, _, start = CASES[case]
    states = CELL.build(model).states
    tuning = {"start": start, "start_std": {"series_ohm": 0.05} if "series_ohm" in start else {}}
    if tuned:
        process, reading = NOISE_FACTORS[name]
        deviations = process * np.repeat([STATE_STD, PARAMETER_STD], 3)
        tuning["process_std"] = dict(zip(states, deviations, strict=True))
        tuning["output_std"] = {"voltage_v": reading * READING_STD}
    options = Options(
        model=model,
        estimator=name,
        estimator_settings=settings,
        initial_soc=TOLD_SOC,
        tuning=Tuning(**tuning),
    )
    estimator = SocEstimator(CELL, 1, options)
    return estimator.run(samples)[:, list(map(estimator.fields.index, ("soc", *states[3:]))), 0]


def as_published(name: str, extended: bool, case: str, samples: Samples, soc: Array) -> Array:
    """As `observe`. The paper omits its observer's design current, so the best is used."""
    choices: list[dict] = [{"derivative_std": NOISE_FACTORS[name][1] * READING_STD}]
    if name == "luenberger":
        choices = [{"weights": "identity", "operating_input": a} for a in DESIGN_CURRENTS_A]
    runs = (observe(name, case, samples, c | {"derivatives": extended}) for c in choices)
    return min(runs, key=lambda found: chi(found[:, 0] - soc))


def report_ageing() -> None:
    """The long branch has a time constant of 220 s, so the runs are also made longer."""
    (_, truth, start), rows = CASES["Aged"], []
    for (speed, current_a), repeats in product(CURRENTS_A.items(), (1, 8)):
        samples, soc = simulate(truth, np.tile(current_a, repeats))
        finals = (as_published(name, True, "Aged", samples, soc)[-1, 1:] for name in OBSERVERS)
        found = (", ".join(f"{one:.2f}" for one in final) for final in finals)
        rows.append([f"{speed}, {repeats * DURATION_S / 60:g} min", *found])
    title = f"α, β and γ at the end. They are {truth}, and were taken for {tuple(start.values())}"
    table(title, ("Current", "CT-EKF", "H-EKF", "Luenberger"), rows)


def study() -> Figure:
    figure, rows = Figure(figsize=(11, 8), layout="constrained"), []
    plots = figure.subplots(len(CASES), len(CURRENTS_A), sharex=True, sharey=True).ravel()
    for plot, (case, speed), paper in zip(plots, product(CASES, CURRENTS_A), PAPER, strict=True):
        samples, soc = simulate(CASES[case][1], CURRENTS_A[speed])
        figures = [paper]
        for extended in (True, False):
            runs = [as_published(name, extended, case, samples, soc) for name in OBSERVERS]
            errors = [found[:, 0] - soc for found in runs]
            figures.append([1e3 * chi(error) for error in errors])
            for k, (name, error) in enumerate(zip(OBSERVERS, errors, strict=True)):
                style, label = ("-", f"{name}-extended") if extended else (":", name)
                plot.plot(TIME_S, 100 * error, style, color=f"C{k}", lw=1, label=label)
        figures.append(
            [1e3 * chi(observe(n, case, samples, {}, False)[:, 0] - soc) for n in OBSERVERS]
        )
        plot.set(title=f"{case}, {speed} current", xlabel="Time (s)", ylabel="SOC error (%)")
        plot.set_ylim(-12, 12)
        rows.append([f"{case}, {speed}", *(" / ".join(f"{v:.2f}" for v in f) for f in figures)])
    figure.legend(*plots[0].get_legend_handles_labels(), loc="outside upper center", ncols=6)
    table(
        f"1000 χ of CT-EKF / H-EKF / Luenberger. Without any correction it is "
        f"{1e3 * chi(np.full(len(TIME_S), TRUE_SOC - TOLD_SOC)):.2f}.",
        ("Case and current", "Paper", "With derivatives", "Voltage alone", "Shipped settings"),
        rows,
    )
    report_ageing()
    return figure


if __name__ == "__main__":
    main(study, __doc__)
