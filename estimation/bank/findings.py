"""What only a bank shows, in sentences for its owner."""

import math
import time
from collections.abc import Collection

import numpy as np

from cellgraph.estimation.bank.estimator import BankEstimator

OFF_BUS, LOW_SHARE, SHUNT_DISAGREES = "pack_off_bus", "low_current_share", "shunt_disagrees"
# Without a shunt, a BMS's gain alone can take off 6 %.
LOW, LOW_ENDS = 0.10, 0.07
LEAST_EVIDENCE = 100.0  # some hours of a household's steps in load
NOTABLE_GAIN = 0.02

Key = tuple[str, int]  # a code, and a pack's place from 1; 0 is the bank


def label(name: str) -> str:
    """`pack_2` and `2` as `Pack 2`."""
    return f"Pack {name[4:].lstrip('_- ') if name.lower().startswith('pack') else name}".strip()


def since(unix_s: float) -> str:
    if not math.isfinite(unix_s):
        return ""
    when = time.localtime(unix_s)
    return time.strftime(f" since %A {when.tm_mday} %B, %H:%M", when)


def findings(bank: BankEstimator, standing: Collection[Key] = ()) -> dict[Key, str]:
    """What the owner should look at. One that is `standing` needs a little more to end."""
    found, busbar = {}, bank.busbar
    by_size = bank.capacity_ah / bank.capacity_ah.sum()
    lacking, measured = 1 - busbar.step_share / by_size, busbar.evidence > LEAST_EVIDENCE
    for place, name in enumerate(bank.names):
        low = LOW_SHARE, place + 1
        least = LOW_ENDS if low in standing else LOW if measured[place] else math.inf
        if not bank.on_bus[place]:
            began = since(busbar.idle_since_unix_s[place]) if busbar.idle[place] else ""
            found[OFF_BUS, place + 1] = (
                f"{label(name)} has been off the bus{began}: check its breaker, fuse and switches."
            )
        elif lacking[place] > least:
            found[low] = (
                f"{label(name)} carries {100 * lacking[place]:.0f} % less current than its size "
                f"suggests: {_cause(bank, place, lacking[place])}."
            )
    if bank.calibration.disagrees:
        found[SHUNT_DISAGREES, 0] = (
            "The bank's shunt disagrees with the sum of the packs, so it is not used: check its "
            "current_sign, and that every pack's current passes through it."
        )
    return found


def corrections(bank: BankEstimator) -> list[str]:
    """What the shunt has put right, which needs nothing of the owner."""
    errors, stds = bank.calibration.gain - 1, bank.calibration.gain_std
    return [
        f"{label(name)}'s BMS reads its current {100 * abs(error):.0f} % too "
        f"{'high' if error > 0 else 'low'}; the bank's shunt corrects that."
        for name, error, std in zip(bank.names, errors, stds, strict=True)
        if abs(error) > max(NOTABLE_GAIN, 3 * std)
    ]


def _cause(bank: BankEstimator, place: int, lacking: float) -> str:
    conductance = 1 / np.maximum(bank.packs.resistance_ohm, 1e-9)
    by_cells = conductance[place] / conductance.sum()
    explained = 1 - by_cells * bank.capacity_ah.sum() / bank.capacity_ah[place]
    if explained > lacking / 2:
        return "its cells have more resistance than the others', from age or cold"
    return "check its cables"
