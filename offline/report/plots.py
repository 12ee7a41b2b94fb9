"""The report's pictures: an overview of the pack, and a small trace for each cell."""

import base64
import io

import numpy as np
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array
from cellgraph.offline.report.digest import Digest

WEAKEST, OTHERS = "#c2410c", "#1d4ed8"
_NAMED_CELLS = 10  # up to this many have a colour each
_COLOURS = ("#1d4ed8", "#0f766e", "#7c3aed", "#65a30d", "#0891b2", "#be185d", "#64748b", "#a16207")
# Title, field, its deviation, and the factor to the title's unit.
PANELS = (
    ("SOC (%)", "soc", "soc_std", 100),
    ("Capacity (Ah)", "capacity_ah", "capacity_std_ah", 1),
    ("Voltage residual (mV)", "voltage_error_v", "", 1000),
)


def bounded(
    digest: Digest, field: str, deviation: str, factor: float
) -> tuple[Array, Array, Array]:
    """Lower bound, estimate and upper bound, each (points, cells)."""
    middle = digest.history(field)
    reach = SIGMAS * np.nan_to_num(digest.history(deviation)) if deviation else 0.0
    low, high = middle - reach, middle + reach
    if field == "soc":
        low, high = np.minimum(low.clip(0), middle), np.maximum(high.clip(None, 1), middle)
    return factor * low, factor * middle, factor * high


def time_unit(span_s: float) -> tuple[str, float]:
    units = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))
    return next(((name, size) for name, size in units if span_s >= 3 * size), ("s", 1.0))


def overview(digest: Digest, weakest: int) -> str:
    """All cells over time, with the bounds of cell index `weakest`, as a data URL."""
    unit, unit_s = time_unit(np.ptp(digest.time_s))
    time = (digest.time_s - digest.time_s[0]) / unit_s
    figure = Figure(figsize=(10, 8), layout="constrained")
    *axes, current = figure.subplots(4, sharex=True, height_ratios=(3, 2, 2, 1.3))
    others = [cell for cell in range(digest.cells) if cell != weakest]
    for plot, (title, field, deviation, factor) in zip(axes, PANELS, strict=True):
        low, middle, high = bounded(digest, field, deviation, factor)
        if digest.cells <= _NAMED_CELLS:
            for cell, colour in zip(others, (*_COLOURS, "black"), strict=False):
                plot.plot(time, middle[:, cell], color=colour, lw=0.9, label=f"cell {cell + 1}")
        else:
            lines = [np.column_stack([time, middle[:, cell]]) for cell in others]
            label = "the other cells"
            plot.add_collection(LineCollection(lines, color=OTHERS, lw=0.5, alpha=0.3, label=label))
        label = f"cell {weakest + 1}" + ", least capacity" * bool(others)
        plot.plot(time, middle[:, weakest], color=WEAKEST, lw=1.3, label=label)
        plot.fill_between(time, low[:, weakest], high[:, weakest], color=WEAKEST, alpha=0.15, lw=0)
        plot.set_ylabel(title)
    current.plot(time, digest.current_a, color="#334155", lw=0.8)
    current.set(ylabel="Current (A)", xlabel=f"Time from the first sample ({unit})")
    for plot in figure.axes:
        plot.grid(alpha=0.25)
        plot.margins(x=0)
        plot.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes[0].get_legend_handles_labels(), loc="outside upper center", ncols=6, frameon=False
    )
    figure.align_ylabels()
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=150)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def traces(digest: Digest, field: str, deviation: str, factor: float) -> list[str]:
    """One small SVG for each cell, all on one scale."""
    points = min(len(digest.time_s), 120 if digest.cells <= 200 else 16)
    rows = np.linspace(0, len(digest.time_s) - 1, points).round().astype(int)
    curves = np.nan_to_num(np.stack(bounded(digest, field, deviation, factor))[:, rows])
    time_s = digest.time_s[rows]
    across = (200 * (time_s - time_s.min()) / (np.ptp(time_s) or 1)).round().astype(int)
    down = (78 - 76 * (curves - curves.min()) / (np.ptp(curves) or 1)).round().astype(int)
    pictures = []
    for cell in range(digest.cells):
        low, middle, high = (
            [f"{x},{y}" for x, y in zip(across.tolist(), curve.tolist(), strict=True)]
            for curve in down[:, :, cell]
        )
        band = f'<polygon points="{" ".join(low + high[::-1])}"/>' if deviation else ""
        pictures.append(
            f'<svg viewBox="0 0 200 80" preserveAspectRatio="none">{band}'
            f'<polyline points="{" ".join(middle)}"/></svg>'
        )
    return pictures
