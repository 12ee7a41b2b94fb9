"""A pack's past in bounded memory: a few spans of sample time, each thinned to fit."""

import math
import threading
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgraph.common.samples import Array
from cellgraph.nodes.viewers.pack_view import View, extremes

SPANS_S = {
    "10min": 600.0,
    "1h": 3600.0,
    "24h": 86400.0,
    "month": 31 * 86400.0,
    "year": 366 * 86400.0,
    "all": math.inf,
}
TRACKS = ("10min", "1h", "24h", "all")  # the other spans are cut from the last
FIELDS = (
    *("soc", "soc_std", "true_soc", "capacity_ah", "capacity_std_ah", "true_capacity_ah"),
    *("resistance_ohm", "voltage_v", "temperature_c"),
)
RANGED = ("soc", "capacity_ah", "resistance_ohm", "voltage_v")
MAX_POINTS = 400  # per span; about a plot's width in pixels
MAX_BYTES = 64_000_000  # large packs get fewer points


@dataclass(frozen=True, slots=True)
class Point:
    unix_s: float
    time_s: float
    estimate_time_s: float  # in a fast simulation or replay, the estimates trail the measurements
    counted_s: float
    charge_ah: float
    current_a: float
    cells: NDArray[np.float32]  # (FIELDS, cells)
    ranges: dict[str, tuple[float, float]]  # over the pack


class Track:
    """Evenly spaced points over the last `span_s`. An endless one halves its density when full."""

    def __init__(self, span_s: float) -> None:
        self.span_s = span_s
        self.points: list[Point] = []
        self._step_s = 0.0

    def add(self, point: Point, limit: int) -> None:
        if self.span_s < math.inf:
            self._step_s = self.span_s / limit
        if not self.points or point.time_s - self.points[-1].time_s >= self._step_s:
            self.points.append(point)
        while self.points[0].time_s < point.time_s - self.span_s:
            del self.points[0]
        if len(self.points) > limit:
            if self.span_s == math.inf:
                self._step_s = 2 * (point.time_s - self.points[0].time_s) / limit
                self._thin()
            del self.points[:-limit]

    def _thin(self) -> None:
        kept = self.points[:1]
        for point in self.points[1:]:
            if point.time_s - kept[-1].time_s >= self._step_s:
                kept.append(point)
        self.points = kept


class History:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._tracks = {name: Track(SPANS_S[name]) for name in TRACKS}
            self._newest: Point | None = None

    def add(self, view: View) -> None:
        pack = view.pack
        if not math.isfinite(pack["time_s"]) or not view.count:
            return
        ranges = {field: extremes(view.cells[field]) for field in RANGED}
        ranges["temperature_c"] = (pack["min_temperature_c"], pack["max_temperature_c"])
        cells = np.array([view.cells[field] for field in FIELDS], dtype=np.float32)
        time_s, counted_s = pack["time_s"], pack["time_s"] - pack["uncounted_s"]
        times = pack["unix_s"], time_s, pack["estimate_time_s"], counted_s
        point = Point(*times, pack["charge_ah"], pack["current_a"], cells, ranges)
        if last := self._newest:
            if time_s < last.time_s or cells.shape != last.cells.shape:
                self.clear()
            elif time_s == last.time_s:
                return
        limit = max(8, min(MAX_POINTS, MAX_BYTES // (cells.nbytes * len(TRACKS))))
        with self._lock:
            self._newest = point
            for track in self._tracks.values():
                track.add(point, limit)

    def series(self, span: str, cell: int) -> dict[str, Any]:
        """One cell's past, with the pack's lowest and highest values beside it.

        Its times are dates, if every point has one.
        """
        with self._lock:
            points, newest = list(self._tracks.get(span, self._tracks["all"]).points), self._newest
        if newest is None or not 1 <= cell <= newest.cells.shape[1]:
            return {"time_s": [], "estimate_time_s": []}
        if points[-1] is not newest:
            points.append(newest)
        points = [point for point in points if point.time_s >= newest.time_s - SPANS_S[span]]
        values = np.array([point.cells[:, cell - 1] for point in points], dtype=float)
        series: dict[str, Any] = dict(zip(FIELDS, values.T, strict=True))
        for field in newest.ranges:
            series[f"min_{field}"], series[f"max_{field}"] = zip(
                *(point.ranges[field] for point in points), strict=True
            )
        series["current_a"] = _mean_current_a(points)
        time_s = np.array([point.time_s for point in points])
        breaks = np.diff([point.counted_s for point in points]) < np.diff(time_s) / 2
        estimated_s = np.array([point.estimate_time_s for point in points])
        estimated_s = np.where(np.isnan(estimated_s), time_s, estimated_s)
        shift_s = np.array([point.unix_s for point in points]) - time_s
        if np.isfinite(shift_s).all():
            time_s, estimated_s = time_s + shift_s, estimated_s + shift_s
        return with_breaks(series, time_s, estimated_s, breaks)


def with_breaks(
    series: dict[str, Any], time_s: Array, estimate_time_s: Array, breaks: np.ndarray
) -> dict[str, Array]:
    """With an unknown value, which breaks a line, after each point where `breaks` is true."""
    gaps = np.flatnonzero(breaks) + 1
    broken = {field: np.insert(values, gaps, np.nan) for field, values in series.items()}
    for name, times in (("time_s", time_s), ("estimate_time_s", estimate_time_s)):
        broken[name] = np.insert(times, gaps, times[gaps])
    return broken


def _mean_current_a(points: list[Point]) -> NDArray[np.float64]:
    """From the charge moved since the point before: spot values of a pulsed load would alias."""
    counted_s = np.diff([point.counted_s for point in points])
    charge_ah = np.diff([point.charge_ah for point in points])
    mean_a = 3600 * charge_ah / np.where(counted_s > 1e-6, counted_s, np.nan)
    return np.concatenate([[points[0].current_a], mean_a])
