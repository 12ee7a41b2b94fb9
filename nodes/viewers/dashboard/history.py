"""A pack's past in bounded memory: a few spans of sample time, each thinned to fit."""

import math
import statistics
import threading
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cellgraph.common.outages import USUAL_OF, Outage, breaks_at
from cellgraph.common.samples import Array
from cellgraph.nodes.viewers.pack_view import EVENTS, View, extremes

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
OUTAGE_PERIODS, OUTAGE_S = 5, 10.0  # a pause must be longer than both


@dataclass(frozen=True, slots=True)
class Point:
    seq: int
    unix_s: float
    time_s: float
    estimate_time_s: float  # in a fast simulation or replay, the estimates trail the measurements
    counted_s: float
    charge_ah: float
    current_a: float
    cells: NDArray[np.float32]  # (FIELDS, cells)
    usable: tuple[float, float]  # the pack's SOC and capacity
    ranges: dict[str, tuple[float, float]]  # over the pack

    @property
    def is_blind(self) -> bool:
        return math.isnan(self.current_a) and math.isnan(self.ranges["voltage_v"][0])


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


class OutageFinder:
    """A viewer may be given only some samples, so a pause is judged against their numbers."""

    def __init__(self) -> None:
        self.found: deque[tuple[Point, Point]] = deque(maxlen=EVENTS)  # before and after each
        self._periods_s: deque[float] = deque(maxlen=USUAL_OF)
        self._last: Point | None = None  # that had any reading
        self._is_blind = False

    def add(self, point: Point) -> None:
        if point.is_blind:
            self._is_blind = True
            return
        last, self._last = self._last, point
        was_blind, self._is_blind = self._is_blind, False
        if last is None:
            return
        step_s = point.time_s - last.time_s
        period_s = step_s / (1 if was_blind else max(1, point.seq - last.seq))
        usual_s = statistics.median_low(self._periods_s or [period_s])
        self._periods_s.append(period_s)
        # Time is also left uncounted for a dead current sensor, while the voltages go on.
        has_current = math.isfinite(last.current_a + point.current_a)
        uncounted = has_current and point.counted_s - last.counted_s < step_s / 2
        if step_s > OUTAGE_S and (uncounted or period_s > OUTAGE_PERIODS * usual_s):
            self.found.append((last, point))


class History:
    def __init__(self) -> None:
        self._lock = threading.Lock()
        self.clear()

    def clear(self) -> None:
        with self._lock:
            self._tracks = {name: Track(SPANS_S[name]) for name in TRACKS}
            self._newest: Point | None = None
            self._finder = OutageFinder()
            self.first_unix_s = math.nan

    def add(self, view: View) -> None:
        pack = view.pack
        if not math.isfinite(pack["time_s"]) or not view.count:
            return
        ranges = {field: extremes(view.cells[field]) for field in RANGED}
        ranges["temperature_c"] = (pack["min_temperature_c"], pack["max_temperature_c"])
        cells = np.array([view.cells[field] for field in FIELDS], dtype=np.float32)
        time_s, counted_s = pack["time_s"], pack["time_s"] - pack["uncounted_s"]
        times = pack["unix_s"], time_s, pack["estimate_time_s"], counted_s
        usable = pack["soc"], pack["usable_capacity_ah"]
        point = Point(view.seq, *times, pack["charge_ah"], pack["current_a"], cells, usable, ranges)
        if last := self._newest:
            if time_s < last.time_s or cells.shape != last.cells.shape:
                self.clear()
            elif time_s == last.time_s:
                return
        limit = max(8, min(MAX_POINTS, MAX_BYTES // (cells.nbytes * len(TRACKS))))
        with self._lock:
            self._newest = point
            self._finder.add(point)
            self.first_unix_s = float(np.fmin(self.first_unix_s, point.unix_s))
            for track in self._tracks.values():
                track.add(point, limit)

    def outages(self) -> list[Outage]:
        """As dates, where the samples have them."""
        with self._lock:
            found = list(self._finder.found)
        return [
            Outage(after.unix_s - (after.time_s - before.time_s), after.unix_s)
            if math.isfinite(after.unix_s)
            else Outage(before.time_s, after.time_s)
            for before, after in found
        ]

    def series(self, span: str, cell: int) -> dict[str, Any]:
        """One cell's past, with the pack's lowest and highest values beside it.

        Its times are dates, if every point has one.
        """
        with self._lock:
            points, newest = list(self._tracks.get(span, self._tracks["all"]).points), self._newest
            outages = [Outage(before.time_s, after.time_s) for before, after in self._finder.found]
        if newest is None or not 1 <= cell <= newest.cells.shape[1]:
            return {"time_s": [], "estimate_time_s": []}
        points = [point for point in points if not (point.is_blind or point is newest)] + [newest]
        points = [point for point in points if point.time_s >= newest.time_s - SPANS_S[span]]
        points = [point for point in points if not point.unix_s > newest.unix_s]  # a wrong clock
        values = np.array([point.cells[:, cell - 1] for point in points], dtype=float)
        series: dict[str, Any] = dict(zip(FIELDS, values.T, strict=True))
        for field in newest.ranges:
            series[f"min_{field}"], series[f"max_{field}"] = zip(
                *(point.ranges[field] for point in points), strict=True
            )
        series["pack_soc"], series["usable_capacity_ah"] = np.array([p.usable for p in points]).T
        series["current_a"] = _mean_current_a(points)
        time_s = np.array([point.time_s for point in points])
        breaks = breaks_at(outages, time_s)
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
