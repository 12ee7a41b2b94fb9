"""The SVSF as the hybrid vehicle study has it: with a measurement for each of its four states.

Vb and Vc are read. The capacitors are extracted from delayed readings, since a capacitor's voltage
changes by its charge over its capacitance. The paper does not give the delay or the formula. Its
states are 1/Cb and 1/Cc, and ψ has no unit there, so they are tried in 1/F and as shares.
"""

from typing import Any

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell

GAMMA, BOUNDARY_V, BOUNDARY_OF_PARAMETERS = 0.4, 1e-3, 1e-2
SHARES = (0.1, 10)  # of a capacitor's value: the range that the other filters' model allows


def _change(values: Array, delay: int) -> Array:
    return values - values[np.maximum(np.arange(len(values)) - delay, 0)]


def _correction(error: Array, left: Array, boundary: Array | float) -> Array:
    return (np.abs(error) + GAMMA * np.abs(left)) * np.clip(error / boundary, -1, 1)


def follow(
    cell: Cell,
    period_s: float,
    current_a: Array,
    probes_v: Array,
    start: tuple[float, float],
    delay_s: float,
    unit: str,
) -> Array:
    """Vb and Vc in mV, and Cb and Cc in %, as (T, 4, runs). `probes_v` is (T, 2, runs)."""
    parts: Any = cell.models["advisor"]
    re, rc, delay = parts.re_ohm, parts.rc_ohm, max(round(delay_s / period_s), 1)
    nominal = 1 / np.array([[parts.cb_f], [parts.cc_f]])

    def charges_as(amps: Array, volts: Array) -> Array:
        bulk_a = (amps * rc + volts[..., 1, :] - volts[..., 0, :]) / (re + rc)
        return period_s * np.stack([bulk_a, amps - bulk_a], axis=-2)

    # Least squares over the last delay, as a plain quotient is lost wherever no charge has moved.
    moved_as = _change(np.cumsum(charges_as(current_a[:, None], probes_v), axis=0), delay)
    products, squares = (
        _change(np.cumsum(moved_as * other, axis=0), delay)
        for other in (_change(probes_v, delay), moved_as)
    )
    quotients = np.divide(products, squares, out=np.ones_like(squares) * nominal, where=squares > 0)
    extracted = np.clip(quotients, *(share * nominal for share in SHARES))
    readings = np.concatenate([probes_v, extracted], axis=1)

    boundary, x = np.full(readings.shape[1:], BOUNDARY_V), np.empty(readings.shape[1:])
    boundary[2:] = BOUNDARY_OF_PARAMETERS * (nominal if unit == "share" else 1)
    x[:2], x[2:] = cell.ocv_v(start[0]), nominal / start[1]
    left, states = np.zeros_like(x), np.empty_like(readings)
    for row, (amps, reading) in enumerate(zip(current_a, readings, strict=True)):
        x[:2] += x[2:] * charges_as(amps, x[:2])
        x += _correction(reading - x, left, boundary)
        x[2:] = np.clip(x[2:], *(share * nominal for share in SHARES))
        left, states[row] = reading - x, x
    return np.concatenate([1e3 * states[:, :2], 100 * nominal / states[:, 2:]], axis=1)
