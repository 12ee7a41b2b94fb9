"""Warnings that name the likely cause of what a fit has had to explain away."""

from typing import Any

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Alert
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.fit import Fit
from cellgraph.estimation.learning.registration import Registration
from cellgraph.estimation.learning.sensor_health import SensorHealth
from cellgraph.estimation.learning.smoother import CHARGE, Smoother
from cellgraph.estimation.readings.pack_screen import PackScreen
from cellgraph.estimation.readings.tuning import GAP_S, LEAP_V

RELEASE = 0.7  # of a threshold
OUTDATED = 0.1
OF_READINGS = "stuck_readings", "loose_sense_wire", "voltage_leap"
# The warnings that are said again when their figure has moved by `OUTDATED`.
FIGURES = "current_offset", "current_zero_changed", "current_gain_changed", "nameplate_mismatch"
Signs = dict[tuple[str, int], tuple[float, str]]  # by code and cell: size over threshold, text


class Causes:
    def __init__(self) -> None:
        self.mismatch = 0.0  # from 1 on, the last fit could not reconcile the readings
        self._active: Signs = {}  # as each was said
        self._alerts: list[Alert] = []

    def of_fit(
        self,
        smoother: Smoother,
        found: Fit,
        place: Registration,
        sensor: SensorHealth,
        ratio: float,
    ) -> None:
        """`ratio` is the string's capacity over the nameplate."""
        unlike = max(place.misfit / tuning.WARN_MISFIT, _outruns_curve(smoother, ratio))
        curve = _of_curve(smoother, found, place, ratio, unlike)
        self.mismatch = max(curve["model_mismatch", 0][0], unlike)
        signs = _of_current(smoother) | _of_sensor(smoother, sensor) | curve
        self._judge(signs | (_of_cells(smoother, found) if self.mismatch < 1 else {}), False)

    def of_readings(self, screen: PackScreen, when: str) -> None:
        cells = screen.cells
        signs = {
            ("stuck_readings", 0): (
                screen.pack["recently_stuck_s"].item() / GAP_S,
                f"all readings stood still for a while{when}, as over a link that hangs; that time "
                "is left out",
            )
        }
        for cell in np.flatnonzero(cells["paired_s"] > RELEASE * GAP_S).tolist():
            signs["loose_sense_wire", cell + 1] = (
                cells["paired_s"][cell] / GAP_S,
                f"cells {cell + 1} and {cell + 2} leapt apart by equal amounts{when}: the sense "
                "wire between them is loose. Those readings are left out",
            )
        for cell in np.flatnonzero(cells["alone_s"] > RELEASE * 6 * GAP_S).tolist():
            signs["voltage_leap", cell + 1] = (
                cells["alone_s"][cell] / (6 * GAP_S),
                f"cell {cell + 1}'s reading leapt away from the others'{when}, as no cell can; "
                "check its sense wires and joints. Those readings are left out",
            )
        self._judge(signs, True)

    def failed(self) -> None:
        kept = {key: said for key, said in self._active.items() if key[0] not in OF_READINGS}
        text = (
            "no model explains the readings, so the bounds are wider; check the current's sign and "
            "unit, and the chemistry"
        )
        self._judge(kept | {("model_mismatch", 0): (1.0, text)}, False)

    def _judge(self, signs: Signs, of_readings: bool) -> None:
        """Warnings of the same kind that have no sign now come to an end."""
        judged = {key for key in self._active if (key[0] in OF_READINGS) == of_readings}
        for key in sorted(signs.keys() | judged):
            (size, detail), said = signs.get(key, (0.0, "")), self._active.get(key)
            outdated = said and key[0] in FIGURES and abs(size / said[0] - 1) > OUTDATED
            if said and size < RELEASE:
                del self._active[key]
                self._alerts.append(Alert(*key, "warning", False))
            elif outdated or (size >= 1 and not said):
                self._active[key] = float(size), detail
                self._alerts.append(Alert(*key, "warning", True, detail))

    def alerts(self) -> list[Alert]:
        alerts, self._alerts = self._alerts, []
        return alerts

    def standing(self) -> list[Alert]:
        return [Alert(*key, "warning", True, text) for key, (_, text) in self._active.items()]

    def state(self) -> list[list[Any]]:
        return [[*key, detail, size] for key, (size, detail) in self._active.items()]

    def restore(self, state: list[list[Any]], off_s: float | None) -> None:
        self._active = {(one[0], one[1]): ([*one, 1.0][3], one[2]) for one in state}
        if off_s is not None:  # a new launch has not heard of them
            self._alerts = self.standing()


def _of_current(smoother: Smoother) -> Signs:
    solution, unit_ah = smoother.solution, smoother.prior.cell.capacity_ah
    drift, size = solution.shared[unknowns.DRIFT], np.exp(solution.shared[unknowns.SIZE])
    total = smoother.rows[-1] - smoother.rows[0]
    hours = max(total[column.COUNTED_HOURS], tuning.CLOSING_H)
    unseen = total[[column.ZERO_HOURS, column.EDGE_HOURS]] @ [drift[:2].sum(), drift[2]] / hours
    gained = (smoother.slipped.sum() - total[column.DRIFTS :][:4] @ drift) / hours + unseen
    return {
        ("current_offset", 0): (
            abs(gained) / size / tuning.WARN_OFFSET * (hours > tuning.CLOSING_H),
            f"the count {'gains' if gained > 0 else 'loses'} {24 * abs(gained) * unit_ah:.2g} Ah a "
            "day, from the sensor's offset, an unequal gain or a current beside it; that is "
            "allowed for, but calibrating the sensor would sharpen the estimates",
        ),
        ("current_dead_band", 0): (
            abs(unseen) / size / tuning.WARN_BAND,
            f"about {24 * abs(unseen) * unit_ah:.2g} Ah a day flow while the current reads 0; the "
            f"sensor seems blind below {smoother.expected.band * unit_ah:.2g} A",
        ),
        ("current_dropouts", 0): (
            smoother.history.dropout_share,
            "the current often reads 0 for a moment while it flows; those samples are filled in",
        ),
    }


def _of_sensor(smoother: Smoother, sensor: SensorHealth) -> Signs:
    signs = {
        ("current_sign_flipped", 0): (
            float(sensor.gain < 0),
            f"the current's sign has flipped{sensor.flipped_when}. The estimates allow "
            "for that, but the guard and the inverter outputs do not: set current_sign right",
        ),
        ("current_gain", 0): (
            abs(np.log(abs(sensor.gain))) / tuning.WARN_GAIN,
            f"by your capacity test the current reads {1 / abs(sensor.gain) - 1:+.0%} off; that is "
            "allowed for. If the tested capacity was mistyped, give it again",
        ),
    }
    if not (stretch := sensor.stretch):
        return signs
    when, unit_ah = stretch.when, smoother.prior.cell.capacity_ah
    return signs | {
        ("current_zero_changed", 0): (
            abs(stretch.offset) / tuning.WARN_OFFSET * (not stretch.gain_std),
            f"the current began to read {stretch.offset * unit_ah:+.2g} A otherwise{when}: the "
            "sensor was zeroed, or a load or charger was wired beside it. That is allowed for",
        ),
        ("current_gain_changed", 0): (
            abs(np.log(stretch.gain)) / np.log(tuning.LEAST_GAIN_CHANGE) * 2,
            f"all cells alike came to hold {stretch.gain:.0%} of the charge they did{when}: a "
            "parallel string dropped off or came back, or the sensor's range was changed",
        ),
    }


def _outruns_curve(smoother: Smoother, ratio: float) -> float:
    """The charge that has moved, over twice what the file's curve holds between those voltages."""
    ends_v = np.nanpercentile(smoother.history.rest_v(), [10, 90])
    soc = np.linspace(0, 1, 201)
    file_v = np.maximum.accumulate(smoother.prior.cell.ocv_v(soc))
    room = np.ptp(np.interp(ends_v + tuning.WARN_COMMON_V * np.array([-1, 1]), file_v, soc))
    moved = np.ptp(np.percentile(smoother.solution.states[:, CHARGE], [10, 90])) / ratio
    return float(moved / (2 * (room + tuning.ROW_SOC)))


def _of_curve(
    smoother: Smoother, found: Fit, place: Registration, ratio: float, unlike: float
) -> Signs:
    low, high = np.log(tuning.WARN_NAMEPLATE)
    sure = max(abs(np.log(ratio)) - place.size_std, 0.0)
    seen = np.abs(unknowns.KNOTS - np.mean(found.curve.seen)) <= np.ptp(found.curve.seen) / 2 + 0.02
    level_std_v = np.median(np.diag(found.curve.covariance)[seen]) ** 0.5
    common = (abs(place.common_v) - SIGMAS * level_std_v) / tuning.WARN_COMMON_V
    allowed_v = np.hypot(tuning.WARN_ERROR_V, 2 * np.median(smoother.load_std_v))
    name, error_v = smoother.prior.cell.name, smoother.solution.noise_v[0]
    return {
        ("nameplate_mismatch", 0): (
            sure / (high if ratio > 1 else -low),
            f"the cells hold {ratio:.0%} of the capacity that was given; check cell_capacity_ah, "
            "parallel and the current's unit" + ", unless they are worn out" * (ratio < 1),
        ),
        ("chemistry_mismatch", 0): (
            max(unlike, common),
            f"the voltage curve is unlike that of '{name}'; "
            "check the chemistry, and the voltages against a meter",
        ),
        ("model_mismatch", 0): (
            max(error_v / allowed_v, found.suspect),
            "no model explains the voltages, so the bounds are wider; "
            "check the current's sign, the chemistry, the nameplate, and that all current passes "
            "the sensor",
        ),
    }


def _of_cells(smoother: Smoother, found: Fit) -> Signs:
    prior, solution = smoother.prior, smoother.solution
    wiring = solution.own[:, unknowns.WIRING] - np.median(solution.own[:, unknowns.WIRING])
    size = (wiring - 2 * found.wiring_std) / prior.resistances(solution.shared)[:3].sum()
    signs: Signs = {
        ("wiring_resistance", int(cell) + 1): (
            size[cell] / tuning.WARN_WIRING,
            f"it shows {1e3 * wiring[cell] / prior.cell.capacity_ah:.2g} mΩ more than the others "
            "at once: a cable or a joint inside its sense wires, and not a sick cell",
        )
        for cell in np.flatnonzero(size > RELEASE * tuning.WARN_WIRING)
    }
    reading_v = solution.own[:, unknowns.READING] - np.median(solution.own[:, unknowns.READING])
    for cell in np.flatnonzero(np.abs(reading_v) > RELEASE * LEAP_V).tolist():
        signs["voltage_channel", cell + 1] = (
            abs(reading_v[cell]) / LEAP_V,
            f"cell {cell + 1} reads {1e3 * reading_v[cell]:+.0f} mV off at any charge: a fault of "
            "the BMS's channel, and not of the cell. Check it with a meter",
        )
    text = "it behaves like another cell, as after a replacement; it is being learnt afresh"
    # One that has become smaller gets the second scale's `capacity_change`.
    grown = (cell for cell, change in found.changed.items() if change > 0)
    return signs | {("cell_changed", cell + 1): (1.0, text) for cell in grown}
