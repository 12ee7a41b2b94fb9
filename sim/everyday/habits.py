"""What owners do with a pack. Each day's plan is drawn from the seed and the day's number alone."""

import math
from collections.abc import Callable
from datetime import timedelta
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.sim.everyday.settings import Everyday

TICK_S = 5.0
TICK = np.dtype([(name, float) for name in ("load_a", "supply_a", "ambient_c", "silent")])
_HOUR = np.arange(0, 86_400, TICK_S) / 3600
Random = np.random.Generator


def _during(start_h: float, length_h: float) -> slice:
    first, last = np.searchsorted(_HOUR, (start_h, start_h + length_h))
    return slice(first, last)


def _wander(random: Random, every_s: float) -> Array:
    """Between 0 and 1, taking a new course every so often."""
    knots_h = np.arange(0, 86_400 + every_s, every_s) / 3600
    return np.interp(_HOUR, knots_h, random.uniform(size=len(knots_h)))


def _house(random: Random) -> Array:
    """Standby, a refrigerator, the evening, and some appliances: about half the pack a day."""
    u = random.uniform
    load = 0.007 + 0.004 * _wander(random, 900) + 0.007 * ((_HOUR + u()) % u(0.6, 0.9) < 0.3)
    load[_during(u(17, 19), u(3, 5))] += u(0.015, 0.05)
    for _ in range(random.poisson(7)):
        load[_during(u(6, 22.5), u(0.02, 0.15))] += u(0.06, 0.2)
    if u() < 0.5:
        load[_during(u(9, 20), u(0.5, 1.5))] += u(0.05, 0.15)
    return load


def _solar(random: Random, summer: float) -> tuple[Array, Array]:
    daylight_h = 12 + 3.8 * summer
    height = np.cos(np.clip((_HOUR - 12) / daylight_h, -0.5, 0.5) * np.pi) ** 2
    clear = random.beta(1.2 + 0.3 * summer, 1.0)
    clouds = np.clip(2.2 * clear - 0.1 - 1.2 * _wander(random, 240), 0.12, 1)
    return _house(random), (0.19 + 0.02 * summer) * height.round(6) * clouds


def _backup(random: Random, summer: float) -> tuple[Array, Array]:
    """The mains fail on some days, and recharge the pack when they are back."""
    load, supply = np.zeros(len(_HOUR)), np.full(len(_HOUR), 0.1)
    if random.uniform() < 0.5:
        cut = _during(random.uniform(0, 20), random.uniform(0.5, 4))
        load[cut], supply[cut] = 0.03 + _house(random)[cut], 0.0
    return load, supply


def _trips(random: Random, c_rate: float, length_h: float, braking: float) -> Array:
    """Out in the morning and back in the afternoon, on most days."""
    u, load = random.uniform, np.zeros(len(_HOUR))
    push = 3.2 * _wander(random, 15) * (0.5 + _wander(random, 300)) - 0.7
    push = np.where(push > 0, push, braking * push) * (_wander(random, 40) > 0.2)
    for start_h in (u(6.5, 9), u(11, 13), u(15, 17.5)):
        if u() < 0.7:
            hours = length_h * u(0.5, 1.5)
            load[_during(start_h - 0.01, hours + 0.02)] = 0.01  # switched on, standing
            load[_during(start_h, hours)] += c_rate * push[_during(start_h, hours)]
    return load


def _plugged_in(random: Random, c_rate: float) -> Array:
    """In the evening; now and then it is unplugged early."""
    supply, u = np.zeros(len(_HOUR)), random.uniform
    supply[_during(u(19, 19.5), u(0.5, 2) if u() < 0.25 else 5)] = c_rate
    return supply


def _vehicle(random: Random, summer: float) -> tuple[Array, Array]:
    return _trips(random, 0.3, 0.7, braking=1.0), _plugged_in(random, 0.3)


def _ebike(random: Random, summer: float) -> tuple[Array, Array]:
    return _trips(random, 0.5, 0.35, braking=0.0), _plugged_in(random, 0.25)


class Habit(NamedTuple):
    # The load and the supply as C-rates, from the season: 1 at midsummer and -1 at midwinter.
    day: Callable[[Random, float], tuple[Array, Array]]
    lowest_soc: float
    highest_soc: float
    recharge_soc: float  # once charged, the pack is charged again below this
    absorption_s: float  # the charger holds its voltage for this long,
    tail_c_rate: float  # or until the current has fallen to this
    floats: bool  # and then goes to a lower voltage, instead of off
    awake_s: float  # the logger sleeps after this long without current
    outdoors: float  # how much of the weather the pack feels


HABITS = {
    "solar": Habit(_solar, 0.1, math.inf, 0.93, 5400, 0.0, True, math.inf, 0.6),
    "backup": Habit(_backup, 0.35, 0.88, 0.85, 3600, 0.0, True, math.inf, 0.3),
    "vehicle": Habit(_vehicle, 0.08, math.inf, 0.6, 3600, 0.04, False, 120, 1.0),
    "ebike": Habit(_ebike, 0.08, math.inf, 0.55, 5400, 0.03, False, 300, 0.7),
}


def plan_day(s: Everyday, day: int) -> Any:
    """A `TICK` for every `TICK_S` of the day that begins `day` days after the start."""
    habit, plan = HABITS[s.habit], np.zeros(len(_HOUR), TICK)
    use, weather, outages = (np.random.default_rng([s.seed, day, part]) for part in (1, 2, 3))
    turn = 2 * math.pi * ((s.start + timedelta(day)).timetuple().tm_yday - 172) / 365
    load, supply = habit.day(use, math.cos(turn))
    plan["load_a"] = load * s.use * s.nameplate_ah
    plan["supply_a"] = supply * s.supply * s.nameplate_ah
    # The air lags the sun by a month, and by three hours.
    air_c = 10 * math.cos(turn - 0.5) + weather.normal(0, 2) + 4 * np.cos((_HOUR - 15) * np.pi / 12)
    plan["ambient_c"] = s.ambient_c + habit.outdoors * air_c
    for _ in range(outages.poisson(s.bms.outages_per_day)):
        length_h = outages.exponential(s.bms.outage_s / 3600)
        plan["silent"][_during(outages.uniform(0.01, 24), length_h)] = 1
    if s.replaced_cell and day == s.replaced_day:
        plan[_during(0, 1)] = (0, 0, plan["ambient_c"][0], 1)
    return plan
