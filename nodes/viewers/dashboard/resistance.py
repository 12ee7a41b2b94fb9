"""A cell's resistance over the years, with the seasons taken out so that the wear shows."""

from collections.abc import Mapping

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from cellgraph.common.samples import Array
from cellgraph.estimation.health.fade import YEAR_S
from cellgraph.estimation.models.rc.parameters import arrhenius

USUAL_ACTIVATION_K = 3000.0  # as in a cell file that gives none
PULL = 0.1  # towards that: a day's scatter of 0.05 over the activation's of half its size
SMOOTHED_DAYS = 15


def at_room_temperature(time_s: Array, days: Mapping[str, Array]) -> dict[str, Array]:
    """The columns of resistance, referred to 25 °C. Nothing without temperatures.

    How the resistance follows the temperature and the SOC is fitted to these same days, beside a
    steady drift. Only the first two are taken out.
    """
    between_c = (days["min_temperature_c"] + days["max_temperature_c"]) / 2
    temperature_c = np.where(np.isnan(days["temperature_c"]), between_c, days["temperature_c"])
    colder = np.log(arrhenius(USUAL_ACTIVATION_K, temperature_c))
    ohm, soc = days["resistance_ohm"], days["soc"] - 0.5
    known = np.isfinite(colder + soc) & (ohm > 0)
    if known.sum() < SMOOTHED_DAYS:
        return {}
    excess = np.log(ohm[known]) - colder[known]
    passing = np.column_stack([colder, soc, soc**2])[known]
    lasting = np.column_stack([np.ones(len(time_s)), (time_s - time_s[0]) / YEAR_S])[known]
    design = np.vstack([np.hstack([passing, lasting]), PULL * np.eye(3, 5)])
    fitted = np.linalg.lstsq(design, np.append(excess, np.zeros(3)), rcond=None)[0]
    daily = np.pad(excess - passing @ fitted[:3], SMOOTHED_DAYS // 2, "reflect")
    referred, unknown = np.full((2, len(time_s)), np.nan)
    referred[known] = np.exp(np.median(sliding_window_view(daily, SMOOTHED_DAYS), axis=1))
    return {
        "resistance_ohm": referred,
        "min_resistance_ohm": unknown,
        "max_resistance_ohm": unknown,
    }
