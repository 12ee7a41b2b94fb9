"""Warnings that name the likely cause of what a fit has had to explain away."""

from typing import Any

import numpy as np

from cellgraph.common.samples import Alert
from cellgraph.estimation.learning import rows as column
from cellgraph.estimation.learning import tuning, unknowns
from cellgraph.estimation.learning.fit import Fit
from cellgraph.estimation.learning.registration import Registration
from cellgraph.estimation.learning.smoother import Smoother

RELEASE = 0.7  # of a threshold
Findings = dict[tuple[str, int], tuple[float, str]]  # by code and cell: size over threshold, text


class Causes:
    def __init__(self) -> None:
        self.mismatch = 0.0  # from 1 on, the last fit could not reconcile the readings
        self._active: dict[tuple[str, int], str] = {}
        self._alerts: list[Alert] = []

    def update(self, smoother: Smoother, found: Fit, place: Registration, ratio: float) -> None:
        """`ratio` is the string's capacity over the nameplate."""
        curve = _of_curve(smoother, place, ratio)
        self.mismatch = max(curve["model_mismatch", 0][0], place.misfit / tuning.WARN_MISFIT)
        self._judge(_of_current(smoother, found) | curve | _of_cells(smoother, found))

    def failed(self) -> None:
        kept = {key: (1.0, detail) for key, detail in self._active.items()}
        text = (
            "no model explains the readings; check the current's sign and unit, and the chemistry"
        )
        self._judge(kept | {("model_mismatch", 0): (1.0, text)})

    def _judge(self, findings: Findings) -> None:
        for key in sorted(findings.keys() | self._active.keys()):
            size, detail = findings.get(key, (0.0, ""))
            if key not in self._active and size >= 1:
                self._active[key] = detail
                self._alerts.append(Alert(*key, "warning", True, detail))
            elif key in self._active and size < RELEASE:
                del self._active[key]
                self._alerts.append(Alert(*key, "warning", False))

    def alerts(self) -> list[Alert]:
        alerts, self._alerts = self._alerts, []
        return alerts

    def standing(self) -> list[Alert]:
        return [Alert(*key, "warning", True, detail) for key, detail in self._active.items()]

    def state(self) -> list[list[Any]]:
        return [[*key, detail] for key, detail in self._active.items()]

    def restore(self, state: list[list[Any]], off_s: float | None) -> None:
        self._active = {(code, cell): detail for code, cell, detail in state}
        if off_s is not None:  # a new launch has not heard of them
            self._alerts = self.standing()


def _of_current(smoother: Smoother, found: Fit) -> Findings:
    unit_ah, drift = smoother.prior.cell.capacity_ah, smoother.solution.shared[unknowns.DRIFT]
    total = smoother.rows[-1] - smoother.rows[0]
    hours = max(total[column.COUNTED_HOURS], 48.0)
    unseen = abs(total[[column.ZERO_HOURS, column.EDGE_HOURS]] @ drift[1:3]) / hours
    return {
        ("current_offset", 0): (
            (abs(drift[0]) - 2 * found.offset_std) / tuning.WARN_OFFSET,
            f"the current reads {-drift[0] * unit_ah:+.2g} A off; that is allowed for, but "
            "calibrating the sensor's zero would sharpen the estimates",
        ),
        ("current_dead_band", 0): (
            unseen / tuning.WARN_BAND,
            f"about {24 * unseen * unit_ah:.2g} Ah a day flow while the current reads 0; the "
            f"sensor seems blind below {smoother.expected.band * unit_ah:.2g} A",
        ),
        ("current_dropouts", 0): (
            smoother.history.dropout_share,
            "the current often reads 0 for a moment while it flows; those samples are filled in",
        ),
    }


def _of_curve(smoother: Smoother, place: Registration, ratio: float) -> Findings:
    low, high = np.log(tuning.WARN_NAMEPLATE)
    sure = max(abs(np.log(ratio)) - place.size_std, 0.0)
    name, error_v = smoother.prior.cell.name, smoother.solution.noise_v[0]
    return {
        ("nameplate_mismatch", 0): (
            sure / (high if ratio > 1 else -low),
            f"the cells hold {ratio:.0%} of the capacity that was given; check cell_capacity_ah, "
            "parallel and the current's unit" + ", unless they are worn out" * (ratio < 1),
        ),
        ("chemistry_mismatch", 0): (
            max(place.misfit / tuning.WARN_MISFIT, abs(place.common_v) / tuning.WARN_COMMON_V),
            f"the voltage curve is unlike that of '{name}' ({1e3 * place.common_v:+.0f} mV); "
            "check the chemistry, and the voltages against a meter",
        ),
        ("model_mismatch", 0): (
            error_v / np.hypot(tuning.WARN_ERROR_V, 2 * np.median(smoother.load_std_v)),
            f"the voltages stay {1e3 * error_v:.0f} mV from any model, so the bounds are wider; "
            "check the current's sign, the chemistry, the nameplate, and that all current passes "
            "the sensor",
        ),
    }


def _of_cells(smoother: Smoother, found: Fit) -> Findings:
    prior, solution = smoother.prior, smoother.solution
    wiring = solution.own[:, unknowns.WIRING] - np.median(solution.own[:, unknowns.WIRING])
    size = (wiring - 2 * found.wiring_std) / prior.resistances(solution.shared)[:3].sum()
    findings: Findings = {
        ("wiring_resistance", int(cell) + 1): (
            size[cell] / tuning.WARN_WIRING,
            f"it shows {1e3 * wiring[cell] / prior.cell.capacity_ah:.2g} mΩ more than the others "
            "at once: a cable or a joint inside its sense wires, and not a sick cell",
        )
        for cell in np.flatnonzero(size > RELEASE * tuning.WARN_WIRING)
    }
    text = "it behaves like another cell, as after a replacement; it is being learnt afresh"
    return findings | {("cell_changed", cell + 1): (1.0, text) for cell in found.changed}
