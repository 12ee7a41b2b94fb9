"""Two ways in which a gateway that keeps talking can mislead: one frame for ever, two batteries."""

import math

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.gateways.battery import RECENT, Battery, Channel

# A pack at rest can read the same for a long time, and how long depends on the BMS. So a repeat
# counts as stuck when it far outlasts that gateway's own longest one, within these bounds.
STUCK_S = 600.0, 12 * 3600.0
STUCK_FACTOR, FEWEST_CHANGES = 30.0, 20
# Steps above any BMS's noise.
LEAST_STEP_V, LEAST_STEP_A, LEAST_STEP_K = 0.005, 1.0, 0.5


class Repeats:
    def __init__(self) -> None:
        self._changed_at, self._flowed = math.nan, False
        self._longest_s = {False: 0.0, True: 0.0}  # by whether current flowed
        self._changes = {False: 0, True: 0}

    def stuck_s(self, battery: Battery, current_a: float, now_s: float) -> float:
        """For how long every value has stood still, if that is too long. Else 0."""
        changed_at, flowed = max(one.changed_at for one in battery.measured), self._flowed
        limit_s = STUCK_S[1]
        if self._changes[flowed] >= FEWEST_CHANGES:
            limit_s = float(np.clip(STUCK_FACTOR * self._longest_s[flowed], *STUCK_S))
        if changed_at == self._changed_at:
            return now_s - changed_at if now_s - changed_at > limit_s else 0.0
        if (pause_s := changed_at - self._changed_at) <= limit_s:
            self._longest_s[flowed] = max(self._longest_s[flowed], pause_s)
            self._changes[flowed] += 1
        self._changed_at, self._flowed = changed_at, abs(current_a) > 0
        return 0.0


def seems_merged(battery: Battery) -> bool:
    """Whether its readings go back and forth in a way that no load explains."""
    if any(_zigzag(one, LEAST_STEP_K) for one in battery.temperatures.values()):
        return True
    cells = [_zigzag(one, LEAST_STEP_V) for one in battery.voltages.values()]
    current = sum(_zigzag(one, LEAST_STEP_A) for one in battery.current.values())
    if not current:
        return sum(map(abs, cells)) > 1
    moving = (one for one in battery.voltages.values() if _alternates(_steps(one), 0.0))
    return bool(cells) and (-current in cells or not any(moving))


def _zigzag(channel: Channel, least: float) -> int:
    """The direction of the last step, if each recent one undid the one before. Else 0."""
    steps = _steps(channel)
    return int(np.sign(steps[-1])) if _alternates(steps, least) else 0


def _steps(channel: Channel) -> Array:
    return np.diff([value for _, value in list(channel.history)[-RECENT:]])


def _alternates(steps: Array, least: float) -> bool:
    whole = len(steps) == RECENT - 1 and (np.abs(steps) > least).all()
    return bool(whole and (steps[1:] * steps[:-1] < 0).all())
