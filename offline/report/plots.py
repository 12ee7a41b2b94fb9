"""The report's pictures: an overview of the pack, and a small trace for each cell."""

import base64
import io
from datetime import datetime

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.outages import is_gap
from cellgraph.common.samples import Array
from cellgraph.offline.report.digest import Digest

WEAKEST, TYPICAL, OTHERS = "#c2410c", "#0f172a", "#1d4ed8"
_NAMED_CELLS = 10  # up to this many have a colour each
_LEAST_GAP = 0.005  # of the whole span: a shorter one would only speckle the lines
_COLOURS = (
    "#1d4ed8",
    "#0f766e",
    "#7c3aed",
    "#65a30d",
    "#0891b2",
    "#be185d",
    "#64748b",
    "#a16207",
    "#c084fc",
)
# Title, field, its deviation, and the factor to the title's unit.
PANELS = (
    ("SOC (%)", "soc", "soc_std", 100),
    ("Capacity (Ah)", "capacity_ah", "capacity_std_ah", 1),
    ("Voltage residual (mV)", "voltage_error_v", "", 1000),
)


def broken(digest: Digest, values: Array, filler: float | None = np.nan) -> Array:
    """With a row of `filler` in each gap, which breaks a line. None repeats the row after it."""
    time_s = digest.time_s
    rows = 1 + np.flatnonzero(is_gap(time_s) & (np.diff(time_s) > _LEAST_GAP * np.ptp(time_s)))
    return np.insert(values, rows, values[rows] if filler is None else filler, axis=0)


def bounded(
    digest: Digest, field: str, deviation: str, factor: float
) -> tuple[Array, Array, Array]:
    """Lower bound, estimate and upper bound, each (points, cells), broken at the gaps."""
    middle = digest.history(field)
    reach = SIGMAS * np.nan_to_num(digest.history(deviation)) if deviation else 0.0
    low, high = middle - reach, middle + reach
    if field == "soc":
        low, high = np.minimum(low.clip(0), middle), np.maximum(high.clip(None, 1), middle)
    low, middle, high = (broken(digest, factor * curve) for curve in (low, middle, high))
    return low, middle, high


def time_unit(span_s: float) -> tuple[str, float]:
    units = (("days", 86400.0), ("h", 3600.0), ("min", 60.0))
    return next(((name, size) for name, size in units if span_s >= 3 * size), ("s", 1.0))


def _time_axis(digest: Digest, plot: Axes, narrow: bool) -> Array:
    """Label the axis, with dates if the log has them, and return each point's place on it."""
    if np.isfinite(digest.unix_s).all() and np.ptp(digest.unix_s) > 60:
        end = datetime.fromtimestamp(digest.unix_s[-1]).astimezone()
        ticks = (
            AutoDateLocator(end.tzinfo, minticks=2, maxticks=5)
            if narrow
            else AutoDateLocator(end.tzinfo)
        )
        plot.xaxis.set_major_locator(ticks)
        plot.xaxis.set_major_formatter(ConciseDateFormatter(ticks, end.tzinfo))
        plot.set_xlabel(f"Date ({end.tzname()})")
        return digest.unix_s / 86400  # Matplotlib counts days from 1970
    unit, unit_s = time_unit(np.ptp(digest.time_s))
    plot.set_xlabel(f"Time from the first sample ({unit})")
    return (digest.time_s - digest.time_s[0]) / unit_s


def overview_figure(digest: Digest, narrow: bool = False) -> Figure:
    """All cells over time, with the bounds of the weakest or else a typical one.

    A `narrow` one fits a phone at its own size, so that its labels stay legible.
    """
    weak, by_capacity = digest.weak_cells(), np.argsort(digest.final("capacity_ah"))
    shown = weak[0] if weak else int(by_capacity[digest.cells // 2])
    shown_colour, role = (WEAKEST, ", the weakest") if weak else (TYPICAL, ", a typical one")
    figure = Figure(figsize=(3.6, 7) if narrow else (10, 8), layout="constrained")
    *axes, current = figure.subplots(4, sharex=True, height_ratios=(3, 2, 2, 1.3))
    time = broken(digest, _time_axis(digest, current, narrow), None)
    others = [cell for cell in range(digest.cells) if cell != shown]
    for plot, (title, field, deviation, factor) in zip(axes, PANELS, strict=True):
        low, middle, high = bounded(digest, field, deviation, factor)
        if digest.cells <= _NAMED_CELLS and not narrow:
            for cell, colour in zip(others, _COLOURS, strict=False):
                plot.plot(time, middle[:, cell], color=colour, lw=0.9, label=f"cell {cell + 1}")
        elif others:
            lines = [np.column_stack([time, middle[:, cell]]) for cell in others]
            label = "the other cells"
            plot.add_collection(LineCollection(lines, color=OTHERS, lw=0.5, alpha=0.3, label=label))
        label = f"cell {shown + 1}" + role * bool(others)
        plot.plot(time, middle[:, shown], color=shown_colour, lw=1.3, label=label)
        plot.fill_between(time, low[:, shown], high[:, shown], color=shown_colour, alpha=0.15, lw=0)
        plot.set_ylabel(title)
    current.plot(time, broken(digest, digest.current_a), color="#334155", lw=0.8)
    current.set_ylabel("Current (A)")
    for plot in figure.axes:
        plot.grid(alpha=0.25)
        plot.margins(x=0)
        plot.spines[["top", "right"]].set_visible(False)
    figure.legend(
        *axes[0].get_legend_handles_labels(),
        loc="outside upper center",
        ncols=1 if narrow else 6,
        frameon=False,
    )
    figure.align_ylabels()
    return figure


def overview(digest: Digest, narrow: bool) -> str:
    """As a data URL."""
    image = io.BytesIO()
    overview_figure(digest, narrow).savefig(image, format="png", dpi=200 if narrow else 150)
    return "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()


def traces(digest: Digest, field: str, deviation: str, factor: float) -> list[str]:
    """One small SVG for each cell, all on one scale."""
    curves = np.stack(bounded(digest, field, deviation, factor))
    time_s = broken(digest, digest.time_s, None)
    stretch = np.cumsum(in_gap := np.isnan(broken(digest, digest.time_s)))
    points = min(len(digest.time_s), 120 if digest.cells <= 200 else 16)
    rows = np.flatnonzero(~in_gap)[
        np.linspace(0, len(digest.time_s) - 1, points).round().astype(int)
    ]
    curves, time_s = np.nan_to_num(curves[:, rows]), time_s[rows]
    across = (200 * (time_s - time_s.min()) / (np.ptp(time_s) or 1)).round().astype(int)
    down = (78 - 76 * (curves - curves.min()) / (np.ptp(curves) or 1)).round().astype(int)
    parts = np.split(np.arange(points), 1 + np.flatnonzero(np.diff(stretch[rows])))
    return [
        '<svg viewBox="0 0 200 80" preserveAspectRatio="none">'
        + "".join(_trace(across[part], down[:, part, cell], bool(deviation)) for part in parts)
        + "</svg>"
        for cell in range(digest.cells)
    ]


def _trace(across: np.ndarray, down: np.ndarray, has_bounds: bool) -> str:
    low, middle, high = (
        [f"{x},{y}" for x, y in zip(across.tolist(), curve.tolist(), strict=True)] for curve in down
    )
    band = f'<polygon points="{" ".join(low + high[::-1])}"/>' if has_bounds else ""
    return f'{band}<polyline points="{" ".join(middle)}"/>'
