"""What every source of real readings does with them before they enter the graph."""

import math
import time
from dataclasses import dataclass, field
from typing import Any, ClassVar

import numpy as np

from cellgraph.bms.rules import LOST, LOST_S, LOST_SAMPLES
from cellgraph.common import plausibility
from cellgraph.common.current_sign import SignCheck
from cellgraph.common.samples import Alert, Array, Severity
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.msgs import topics
from cellgraph.msgs.samples import fault_message
from cellgraph.msgs.types import Message
from cellgraph.nodes.sensors.drivers.base import ReadAt, Reading
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.runtime.node import Context, Source

# A BMS's current that stands in for a shunt's may be off by some 0.02 C. The estimators allow for
# 0.5 C in time that was not counted, so this share of the time is declared so.
FALLBACK_SHARE = 0.04


@dataclass
class Tally:
    """What goes on from one sample to the next."""

    seq: int = 0
    time_s: float = math.nan
    counter: ChargeCounter = field(default_factory=ChargeCounter)
    sign: SignCheck = field(default_factory=SignCheck)
    alerts: dict[str, str] = field(default_factory=dict)  # the detail last published, by code


class MeasuredSource(Source):
    publishes: ClassVar[tuple[str, ...]] = (topics.MEASUREMENT, topics.FAULT)
    arrays = True

    def __init__(self, params: Any, context: Context) -> None:
        super().__init__(params, context)
        self.tally = Tally()
        self._unsure = False
        self._lost = 0, math.nan  # for how many samples, and since when
        self._severities: dict[str, Severity] = {}
        self._reported: set[str] = set()

    def start(self, snapshot: Any) -> None:
        self.tally = snapshot or self.tally
        # A live source may have raised an alert after its snapshot, so it restates them all.
        self._unsure = self.live and snapshot is not None

    def snapshot(self) -> Any:
        return self.tally

    def emit(self, time_s: float, reading: Reading, bleed_a: Array | None = None) -> None:
        """Publish a reading as the device gave it, but with charging positive.

        A live source's reading that has no date of its own gets the host's.
        """
        tally, limits = self.tally, self.pack.cell.limits
        unix_s = time.time() if self.live and math.isnan(reading.unix_s) else reading.unix_s
        lowest_v, highest_v = plausibility.voltage_range_v(limits)
        read_v = reading.voltage_v / self.pack.series
        voltage_v = _within(read_v, lowest_v, highest_v)
        most_a = plausibility.most_current_a(limits)
        read_a = [*reading.earlier_a.tolist(), reading.current_a]
        currents_a = np.array([a if plausibility.is_current(a, most_a) else np.nan for a in read_a])
        before_s = tally.time_s if tally.time_s < time_s else time_s
        times_s = np.linspace(before_s, time_s, len(currents_a) + 1)[1:]
        if math.isfinite(reading.moved_ah + currents_a[-1]):
            self.count_to(time_s, reading.moved_ah, 0.0)
            times_s, currents_a = times_s[-1:], currents_a[-1:]
        if reading.current_fallback:
            tally.counter.uncounted_s += FALLBACK_SHARE * (time_s - before_s)
        charge_ah, uncounted_s = tally.counter.count(times_s, currents_a)
        tally.sign.add(times_s[-1:], currents_a[-1:], voltage_v[None])
        measurement: Message = {
            "seq": tally.seq,
            "time_s": time_s,
            "unix_s": unix_s,
            "current_a": float(currents_a[-1]),
            "charge_ah": float(charge_ah[-1]),
            "uncounted_s": float(uncounted_s[-1]),
            "voltage_v": voltage_v,
            "pack_voltage_v": reading.pack_v if 0 < reading.pack_v < math.inf else math.nan,
            "temperature_c": _within(reading.temperature_c, *plausibility.TEMPERATURE_C),
            "bleed_a": np.empty(0) if bleed_a is None else bleed_a,
        }
        measurement |= _read_times(measurement, reading.read_at) | _conditions(reading)
        self.publish(topics.MEASUREMENT, measurement)
        tally.seq, tally.time_s = tally.seq + 1, time_s
        samples, since_s = self._lost
        self._lost = (samples + 1 if reading.lost else 0), (since_s if samples else time_s)
        wrong_sign = tally.sign.problem and f"{tally.sign.problem}; check current_sign"
        self.report("current_sign", wrong_sign)
        self.report("bms_protection", ", ".join(reading.protections))
        for code, detail in reading.warnings.items():
            self.report(code, detail)
        notes = [reading.current_note, wrong_sign, _invalid_cells(voltage_v), *reading.notes]
        if (read_v > highest_v).any():
            check = "cell:= and series:=" if len(read_v) == 1 else "cell:="
            notes.append(f"over {highest_v:.3g} V is no cell's voltage; check {check}")
        if most_a < abs(reading.current_a) < math.inf:
            notes.append(f"over {most_a:.0f} A cannot be its current; check cell_capacity_ah:=")
        self.trouble = "; ".join(filter(None, notes))

    def skip_to(self, time_s: float) -> None:
        """Nothing is known of the current until `time_s`."""
        self.tally.counter.count(np.array([time_s]), np.array([np.nan]))
        self.tally.time_s = time_s

    def count_to(self, time_s: float, moved_ah: float, uncounted_s: float) -> None:
        """The source has counted the charge until `time_s` itself."""
        counter = self.tally.counter
        totals = counter.charge_ah + moved_ah, counter.uncounted_s + uncounted_s
        self.skip_to(time_s)
        counter.charge_ah, counter.uncounted_s = totals

    def report_lost(self, *links: Link | None) -> None:
        """It is a fault once it has lasted long enough for the guard to stop the pack."""
        lost = "; ".join(link.problem for link in links if link and link.problem)
        samples, since_s = self._lost
        stops = samples >= LOST_SAMPLES and self.tally.time_s - since_s >= LOST_S
        self.report(LOST, lost, "fault" if stops else "warning")
        self.trouble = lost or self.trouble

    def report(self, code: str, detail: str, severity: Severity = "warning") -> None:
        """Raise an alert on the last sample, or clear it with an empty `detail`."""
        tally = self.tally
        changed = detail != tally.alerts.get(code, "")
        changed |= bool(detail) and severity != self._severities.get(code, severity)
        if changed or (self._unsure and code not in self._reported):
            tally.alerts[code], self._severities[code] = detail, severity
            self._reported.add(code)
            alert = Alert(code, 0, severity, bool(detail), detail)
            time_s = 0.0 if math.isnan(tally.time_s) else tally.time_s
            self.publish(topics.FAULT, fault_message(alert, max(tally.seq - 1, 0), time_s))


def _read_times(measurement: Message, read_at: ReadAt | None) -> Message:
    """An invalid value is new in each sample, so that whoever counts readings sees it last."""
    if read_at is None:
        return {}

    def time_s(field: str, at_s: Array | float) -> Any:
        return np.where(np.isfinite(measurement[field] + at_s), at_s, measurement["time_s"])

    return {
        "current_time_s": float(time_s("current_a", read_at.current_s)),
        "voltage_time_s": time_s("voltage_v", read_at.voltage_s),
        "pack_voltage_time_s": float(time_s("pack_voltage_v", read_at.pack_voltage_s)),
        "temperature_time_s": time_s("temperature_c", read_at.temperature_s),
    }


def _conditions(reading: Reading) -> Message:
    """The fields that a measurement has only while they hold."""
    states = {
        "lost": reading.lost,
        "current_fallback": reading.current_fallback,
        "charge_switch_open": reading.charge_on is False,
        "discharge_switch_open": reading.discharge_on is False,
    }
    raw = {"raw_current_a": reading.raw_current_a} if math.isfinite(reading.raw_current_a) else {}
    limits = {
        "bms_charge_limit_a": reading.charge_limit_a,
        "bms_discharge_limit_a": reading.discharge_limit_a,
    }
    holding = {name: state for name, state in states.items() if state}
    return holding | raw | {name: limit_a for name, limit_a in limits.items() if limit_a >= 0}


def _within(values: Array, low: float, high: float) -> Array:
    return np.where((values >= low) & (values <= high), values, np.nan)


def _invalid_cells(voltage_v: Array) -> str:
    cells = (np.flatnonzero(np.isnan(voltage_v)) + 1).tolist()
    if len(cells) in (0, len(voltage_v)):
        return "no valid cell voltage" if cells else ""
    more = f" and {len(cells) - 8} more" if len(cells) > 8 else ""
    return f"no valid voltage from cell {', '.join(map(str, cells[:8]))}{more}"
