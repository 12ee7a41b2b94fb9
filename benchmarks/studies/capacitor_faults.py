"""EKF, PF, QKF and SVSF under capacitor faults in the ADVISOR circuit, also with model error."""

from dataclasses import dataclass
from itertools import product
from typing import Any

import numpy as np
import signal_extraction
from harness import main, samples_of, table
from matplotlib.figure import Figure

from cellgraph.common.samples import Array, Samples
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options, Tuning
from cellgraph.estimation.soc.estimator import SocEstimator
from cellgraph.offline.comparison.scores import step_cost_s

CELL = load_cell("advisor_linear")
PERIOD_S, DURATION_S, STRIDE = 0.01, 120, 10  # the states are scored at every tenth sample
TIME_S = PERIOD_S * np.arange(1, round(DURATION_S / PERIOD_S) + 1)
SOC, MOST_A, NOISE_V, RUNS = 0.6, 70.0, 0.001, 4
QUANTITIES = ("Vb (mV)", "Vc (mV)", "Cb (%)", "Cc (%)")
# Each filter gets the best of these, on a load and noise of their own and without model error.
STATE_NOISE_V, PARAMETER_NOISE = (1e-5, 1e-4, 1e-3), (0.003, 0.01, 0.03, 0.1)  # both in one second
FILTERS: dict[str, tuple[str, list[dict[str, Any]]]] = {
    "EKF": ("ekf", [{}]),
    "PF": ("pf", [{}]),
    "QKF": ("qkf", [{}]),
    "SVSF, ours": ("svsf", [{"boundary": psi} for psi in (0.01, 0.03, 0.1, 0.3)]),
}
PUBLISHED = "SVSF, the paper's"
DELAYS_S, UNITS = (0.01, 0.1, 1, 3, 10, 30), ("1/F", "share")  # it gets the best of these
RECOVERY_S = 20  # after which the paper's PF has recovered from model error


@dataclass(frozen=True)
class Case:
    resistance: float = 1.0  # the plant's, relative to the filter's model
    noise: float = 1.0  # relative to what the filter is told
    start: tuple[float, float] = (SOC, 1.0)  # the SOC and the capacitors that the filter is told
    probed: bool = True  # else the terminal voltage is all that is measured
    seed: int = 1


MAIN = {"Noise only": Case(), "Resistances 50 % higher": Case(resistance=1.5)}
FURTHER = {
    "Resistances halved": Case(resistance=0.5),
    "Resistances 5 times": Case(resistance=5),
    "Noise 10 times": Case(noise=10),
    "Bad start": Case(start=(0.2, 2.0)),
    "Terminal voltage only": Case(probed=False),
}


def quantities(x: Array) -> Array:
    """From states (..., 4, runs), in the units of QUANTITIES."""
    soc, difference_v, cb, cc = np.moveaxis(x, -2, 0)
    parts: Any = CELL.models["advisor"]
    bulk_v = CELL.ocv_v(soc) - difference_v * cc * parts.cc_f / (cb * parts.cb_f + cc * parts.cc_f)
    return np.stack([1e3 * bulk_v, 1e3 * (bulk_v + difference_v), 100 * cb, 100 * cc], axis=-2)


def simulate(case: Case) -> tuple[Samples, Array | None, Array]:
    """The samples, the readings of both capacitors, and the true quantities."""
    random = np.random.default_rng(case.seed)
    levels_a = random.uniform(0.3, 1, DURATION_S) * MOST_A * (-1) ** np.arange(DURATION_S)
    current_a = np.repeat(levels_a, random.integers(200, 1000, DURATION_S))[: len(TIME_S)]
    plant, outputs, states = Plant(CELL.build("advisor-probed"), SOC), [], []
    plant.resistance_scale[:] = case.resistance
    for time_s, amps in zip(TIME_S[::STRIDE], current_a.reshape(-1, STRIDE), strict=True):
        plant.x[2], plant.x[3] = 0.8 if time_s > 30 else 1, np.interp(time_s, (60, 90), (1, 0.7))
        outputs.append(plant.run_outputs(np.full(STRIDE, PERIOD_S), amps, 25.0))
        states.append(plant.x.copy())
    seen = random.normal(np.concatenate(outputs), case.noise * NOISE_V, (len(TIME_S), 3, RUNS))
    terminal_v = np.full_like(seen[:, 0], np.nan) if case.probed else seen[:, 0]
    probes = seen[:, 1:] if case.probed else None
    return samples_of(TIME_S, current_a, terminal_v), probes, quantities(np.array(states))


def build(case: Case, estimator: str, settings: dict, state_v: float, drift: float) -> SocEstimator:
    model = "advisor-probed" if case.probed else "advisor-capacitors"
    per_soc_v, capacitors = np.ptp(CELL.ocv_v([0, 1])), ("cb_scale", "cc_scale")
    tuning = Tuning(
        start=dict.fromkeys(capacitors, case.start[1]),
        process_std={"soc": state_v / per_soc_v, "difference_v": state_v}
        | dict.fromkeys(capacitors, drift),
        output_std=dict.fromkeys(CELL.build(model).outputs, NOISE_V),
    )
    options = Options(
        model=model,
        estimator=estimator,
        estimator_settings=settings,
        initial_soc=case.start[0],
        tuning=tuning,
    )
    return SocEstimator(CELL, RUNS, options)


def follow(estimator: SocEstimator, samples: Samples, probes: Array | None) -> Array:
    states = []
    for first in range(0, len(samples), STRIDE):
        rows = slice(first, first + STRIDE)
        estimator.run(samples[rows], None if probes is None else probes[rows])
        states.append(estimator.x)
    return quantities(np.array(states))


def published_svsf(case: Case, samples: Samples, probes: Array, *choice: Any) -> Array:
    found = signal_extraction.follow(CELL, PERIOD_S, samples.current_a, probes, case.start, *choice)
    return found[STRIDE - 1 :: STRIDE]


def rmse(found: Array, truth: Array) -> Array:
    return np.sqrt(np.mean((found - truth) ** 2, axis=(0, 2)))


def tune() -> dict[str, tuple]:
    """Each filter's arguments to `build`, by the least product of the four errors."""
    case = Case(seed=0)
    samples, probes, truth = simulate(case)
    return {
        name: min(
            product([estimator], choices, STATE_NOISE_V, PARAMETER_NOISE),
            key=lambda tried: rmse(follow(build(case, *tried), samples, probes), truth).prod(),
        )
        for name, (estimator, choices) in FILTERS.items()
    }


def tune_published() -> tuple[float, str]:
    samples, probes, truth = simulate(case := Case(seed=0))
    return min(
        product(DELAYS_S, UNITS),
        key=lambda tried: rmse(published_svsf(case, samples, probes, *tried), truth).prod(),
    )


def shown(errors: Array | None) -> str:
    return "-" if errors is None else "{:.2f}, {:.2f}, {:.1f}, {:.1f}".format(*errors)


def check_further_claims(chosen: dict[str, tuple]) -> None:
    """That five points add nothing to the QKF, and that the PF recovers from model error."""
    rows, late = [], TIME_S[::STRIDE] >= RECOVERY_S
    for title, case in MAIN.items():
        samples, probes, truth = simulate(case)
        five = follow(build(case, "qkf", {"points": 5}, *chosen["QKF"][2:]), samples, probes)
        particles = follow(build(case, *chosen["PF"]), samples, probes)
        halves = (rmse(particles[part], truth[part]) for part in (~late, late))
        rows.append([title, *map(shown, (rmse(five, truth), *halves))])
    heads = "Case", "QKF, 5 points", f"PF, the first {RECOVERY_S} s", "PF, later"
    table("The same RMSEs", heads, rows)


def study() -> Figure:
    chosen, extraction, errors = tune(), tune_published(), {}
    figure = Figure(figsize=(12, 6), layout="constrained")
    panels = dict(zip(MAIN, figure.subplots(len(MAIN), 4, sharex=True), strict=True))
    for title, case in (MAIN | FURTHER).items():
        samples, probes, truth = simulate(case)
        runs = {name: follow(build(case, *one), samples, probes) for name, one in chosen.items()}
        if probes is not None:
            runs[PUBLISHED] = published_svsf(case, samples, probes, *extraction)
        for name, found in runs.items():
            errors[title, name] = rmse(found, truth)
            for k, plot in enumerate(panels.get(title, ())):
                line = found[:, k, 0] - (k < 2) * truth[:, k, 0]
                plot.plot(TIME_S[::STRIDE], line, lw=0.7, label=name, zorder=2 - ("paper" in name))
        for k, plot in enumerate(panels.get(title, ())):
            plot.set(title=title, xlabel="Time (s)", ylabel="Error of " * (k < 2) + QUANTITIES[k])
            if k >= 2:
                plot.plot(TIME_S[::STRIDE], truth[:, k, 0], "k--", label="truth")
                plot.set_ylim(0, 200)
    figure.legend(*figure.axes[3].get_legend_handles_labels(), loc="outside upper center", ncols=6)

    seen = simulate(Case())[:2]
    table(
        "Settings chosen, and the cost per sample and cell",
        ("Filter", "Settings", "State noise (V)", "Parameter noise", "Cost (µs)"),
        (
            [name, *arguments[1:], f"{1e6 * step_cost_s(build(Case(), *arguments), *seen):.2f}"]
            for name, arguments in chosen.items()
        ),
    )
    print("{}: a delay of {} s, and ψ in {}\n".format(PUBLISHED, *extraction))
    names = [*chosen, PUBLISHED]
    table(
        f"RMSE of {', '.join(QUANTITIES)}",
        ("Case", *names),
        (
            [title, *(shown(errors.get((title, name))) for name in names)]
            for title in MAIN | FURTHER
        ),
    )
    check_further_claims(chosen)
    return figure


if __name__ == "__main__":
    main(study, __doc__)
