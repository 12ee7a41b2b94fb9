import math

import numpy as np

from cellgraph.nodes.viewers.home_assistant.entities import PACK
from cellgraph.nodes.viewers.home_assistant.states import BURST, States

NUMBERS = {entity.field: entity for entity in PACK if entity.decimals is not None}


def shown(field, values, period_s=5.0):
    states, seen = States([NUMBERS[field]], 0.0), []
    for step, value in enumerate(values):
        if states.update({field: value}, step * period_s):
            seen.append(states.shown[field])
    return seen


def test_a_value_is_rounded_and_moves_only_on_a_real_change():
    assert shown("soc", [0.7549, 0.7551, 0.7549, 0.7561, 0.759, 0.9999]) == [75, 76, 100]
    assert shown("power_w", [-1234.5, -1241.0, -1301.2, math.nan, 0.0]) == [-1230, -1300, None, 0]
    assert shown("discharged_wh", [12_345_678.9, 12_345_680.2]) == [12345.679, 12345.68]


def test_no_input_makes_more_than_50_000_changes_a_day():
    assert sum(86_400 / entity.every_s + BURST for entity in NUMBERS.values()) < 40_000
    wild = np.random.default_rng(0).uniform(-100, 100, 3600).tolist()
    assert len(shown("current_a", wild, 1.0)) <= 3600 / NUMBERS["current_a"].every_s + BURST + 1


def test_a_limit_of_zero_is_never_held_back():
    assert shown("charge_limit_a", [10.0, 50.0] * BURST + [0.0], 0.1)[-1] == 0
