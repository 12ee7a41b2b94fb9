"""Mills and Zambreno's Table I: each model's open-loop voltage error, on measured data."""

from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

import numpy as np
from harness import PANASONIC, table

from cellgraph.common.samples import Array
from cellgraph.estimation.fitting import esc
from cellgraph.estimation.fitting.labels import label
from cellgraph.estimation.fitting.pipeline import SCORED_SOC, Fit, open_loop_errors
from cellgraph.estimation.fitting.records import Record
from cellgraph.offline.fit_logs import read_records

DEAD_BAND_A = 0.05  # the zero-state hysteresis keeps its sign through smaller currents
PAPER_MV = {
    "Combined": 23.3,
    "Simple": 22.4,
    "Zero-state hysteresis": 22.3,
    "One-state hysteresis": 14.0,
    "ARX": 13.0,
    "ESC, 2 filter states": 7.2,
    "ESC, 4 filter states": 4.2,
    "`rc`, the default": "–",
}
Errors = Callable[[list[Record]], list[Array]]


def ohmic(record: Record) -> list[Array]:
    return [record.current_a.clip(0), record.current_a.clip(None, 0)]


def combined(record: Record) -> list[Array]:
    soc = record.soc.clip(0.01, 0.99)
    return [*ohmic(record), np.ones_like(soc), 1 / soc, soc, np.log(soc), np.log(1 - soc)]


def switched(record: Record) -> list[Array]:
    flowing = np.abs(record.current_a) > DEAD_BAND_A
    latest = np.maximum.accumulate(np.where(flowing, np.arange(len(flowing)), 0))
    return [*ohmic(record), np.sign(record.current_a[latest])]


def within(record: Record, low: float = SCORED_SOC[0]) -> Array:
    return (record.soc >= low) & (record.soc <= SCORED_SOC[1])


def static(fit: Fit, columns: Callable[[Record], list[Array]], on_ocv: bool = True) -> Errors:
    """A model whose only state is the SOC, by least squares."""

    def problem(record: Record) -> Array:
        ocv_v = fit.data.ocv(record.soc, record.temperature_c)
        return np.column_stack([*columns(record), record.voltage_v - on_ocv * ocv_v])

    rows = np.vstack([problem(record)[within(record)] for record in fit.data.records])
    weights = np.linalg.lstsq(rows[:, :-1], rows[:, -1], rcond=None)[0]
    return lambda records: [problem(record) @ [*-weights, 1] for record in records]


def dynamic(fit: Fit, model: str, filters: int = 0) -> Errors:
    cell = fit.cell
    if model == "esc":
        cell = replace(cell, models={**cell.models, "esc": esc.fit(fit.data, filters)})
    return lambda records: open_loop_errors(cell, model, records)


def fit_all(fit: Fit) -> dict[str, Errors]:
    models = (
        static(fit, combined, on_ocv=False),
        static(fit, ohmic),
        static(fit, switched),
        dynamic(fit, "esc", 0),
        dynamic(fit, "arx"),
        dynamic(fit, "esc", 2),
        dynamic(fit, "esc", 4),
        dynamic(fit, "rc"),
    )
    return dict(zip(PAPER_MV, models, strict=True))


def rmse_mv(errors: Errors, records: list[Record], low: float = SCORED_SOC[0]) -> str:
    scored = [e[within(r, low)] for r, e in zip(records, errors(records), strict=True)]
    return f"{1e3 * np.sqrt(np.mean(np.concatenate(scored) ** 2)):.1f}"


def report(data: Path, panasonic: Fit, p14: Fit) -> None:
    logs = sorted((data / PANASONIC).glob("warm/25C*"))
    held_out = [label(record, panasonic.data) for record in read_records(logs)]
    sets = (panasonic.data.records,), (held_out,), (held_out, 0.25)
    ours, others = fit_all(panasonic), fit_all(p14)
    table(
        "Open-loop RMSE in mV, over 5 to 95 % SOC",
        ("Model", "Paper", "Panasonic, fitted", "Held out", "Held out, above 25 %", "P14, fitted"),
        (
            [
                name,
                paper,
                *(rmse_mv(ours[name], *s) for s in sets),
                rmse_mv(others[name], p14.data.records),
            ]
            for name, paper in PAPER_MV.items()
        ),
    )
