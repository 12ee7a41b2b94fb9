"""The page of plots that `cellgraph fit` writes: OCV, parameters and residuals."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure

from cellgraph.estimation.fitting.pipeline import Fit

SOC = np.linspace(0, 1, 201)
MOST_POINTS = 1500  # of one log


def draw(fit: Fit) -> Figure:
    figure = Figure(figsize=(14, 11), dpi=90, layout="constrained")
    figure.suptitle(f"{fit.cell.name}: {fit.cell.capacity_ah:.4g} Ah", parse_math=False)
    panels = figure.subplot_mosaic("abc;def;ggh")
    _parameters(fit, [panels[key] for key in "abcde"])
    _residuals(fit, panels["f"], panels["g"], panels["h"])
    for panel in panels.values():
        panel.grid(alpha=0.3)
    return figure


def _parameters(fit: Fit, panels: list[Any]) -> None:
    cell = fit.cell
    own: Any = cell.models["rc"]
    circuit = cell.build("rc")
    colours = colormaps["viridis"](np.linspace(0, 0.9, len(own.temperature_c)))
    for temperature_c, colour in zip(own.temperature_c, colours, strict=True):
        at = SOC, np.full_like(SOC, temperature_c)
        curves = {
            "OCV (V)": cell.ocv_v(*at),
            "Resistance after 10 s (mΩ)": 1e3 * circuit.resistance_ohm(*at, np.array(10.0)),
            "Resistance after 10 min (mΩ)": 1e3 * circuit.resistance_ohm(*at, np.array(600.0)),
            "Hysteresis, half the gap (mV)": 1e3 * own.at(own.table("hysteresis_v"), *at),
            "Expected error at rest (mV)": 1e3 * own.at(own.table("ocv_error_v"), *at),
        }
        for panel, (title, values) in zip(panels, curves.items(), strict=True):
            panel.plot(100 * SOC, values, color=colour, label=f"{temperature_c:g} °C")
            panel.set(title=title, xlabel="SOC (%)")
    for panel in (panels[1], panels[2], panels[4]):
        panel.set_yscale("log")
        panel.yaxis.set_major_formatter("{x:g}")
        panel.yaxis.set_minor_formatter(lambda x, _: f"{x:g}" if f"{x:e}"[0] in "235" else "")
    panels[0].legend()


def _residuals(fit: Fit, coverage: Any, by_soc: Any, in_time: Any) -> None:
    records, model = fit.data.records, fit.cell.model
    for record, error_v in zip(records, fit.errors_v[model], strict=True):
        rows = slice(None, None, 1 + len(error_v) // MOST_POINTS)
        coverage.plot(100 * record.soc[rows], record.temperature_c[rows], linewidth=1)
        by_soc.plot(100 * record.soc[rows], 1e3 * error_v[rows], ".", markersize=1.5)
    reach_mv = 1.5e3 * np.percentile(np.abs(np.concatenate(fit.errors_v[model])), 99) + 1
    coverage.set(title="What the logs cover (°C)", xlabel="SOC (%)", xlim=(0, 100))
    by_soc.set(xlabel="SOC (%)", ylim=(-reach_mv, reach_mv))
    by_soc.set_title(f"Measured less {model}, open loop (mV)", parse_math=False)

    rmse_v = [fit.rmse_v(fit.errors_v[model], k) for k in range(len(records))]
    worst = int(np.argmax(np.nan_to_num(rmse_v)))
    record, error_v = records[worst], fit.errors_v[model][worst]
    hours = (record.time_s - record.time_s[0]) / 3600
    in_time.plot(hours, record.voltage_v, linewidth=0.6, label="measured")
    in_time.plot(hours, record.voltage_v - error_v, linewidth=0.6, label="model")
    in_time.set_title(f"The worst log: {Path(record.name).name} (V)", parse_math=False)
    in_time.set_xlabel("hours")
    in_time.legend()
