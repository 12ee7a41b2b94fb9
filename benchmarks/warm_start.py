"""What Home Assistant's hourly statistics add to the states that its recorder still has.

python benchmarks/warm_start.py [DAYS_OF_STATES]

Each of the varied packs is simulated for a month, with four cells of which the third is weak.
"""

import sys
import warnings
from dataclasses import replace

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.plausibility import MOST_A
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.nodes.sensors.gateways.home_assistant_history import DAY_S, HOUR_S, from_hours
from cellgraph.offline.run import PackRun
from cellgraph.sim.everyday.pack import simulate
from cellgraph.sim.everyday.varied import varied_pack
from cellgraph.storage.logs import Chunk

PACKS, DAYS, CELLS, WEAK = 12, 30, 4, 3
ROWS = ("the states alone", "and the statistics", "with every hour's voltages")


def statistics(states, how):
    starts_s, firsts = np.unique(states.time_s // HOUR_S * HOUR_S, return_index=True)
    columns = states.current_a, states.voltage_v, states.temperature_c, states.bleed_a
    hours = ([how(part, axis=0) for part in np.split(one, firsts[1:])] for one in columns)
    return Chunk(starts_s, *map(np.array, hours))


def histories(samples, kept_days):
    """One for each of ROWS."""
    current_a = np.where(abs(samples.current_a) < MOST_A, samples.current_a, np.nan)
    voltage_v = np.where(abs(samples.voltage_v - 3) < 2, samples.voltage_v, np.nan)
    temperature_c = np.where(samples.temperature_c > -70, samples.temperature_c, np.nan)
    states = Chunk(samples.time_s, current_a, voltage_v, temperature_c, np.zeros_like(voltage_v))
    joint = int(np.searchsorted(states.time_s, (DAYS - kept_days) * DAY_S))
    mean, low, high = (statistics(states[:joint], f) for f in (np.nanmean, np.nanmin, np.nanmax))
    kept = replace(states, unix_s=states.time_s)[joint:]
    return [kept], [from_hours(mean, low, high), kept], [from_hours(mean, mean, mean), kept]


def figures(seed, kept_days):
    pack = varied_pack(seed, cells=CELLS, weak_cell=WEAK, replaced_cell=0)
    log = simulate(pack, DAYS)
    cell = load_cell(f"generic_{pack.chemistry}").with_nameplate(pack.nameplate_ah)
    for chunks in histories(log.samples, kept_days):
        run = PackRun(PackSetup(cell, Options()), CELLS)
        for part in run.through(chunks, seed):
            last = dict(zip(part.fields, part.values[-1], strict=True))
        true_ah, weak = log.capacity_ah[-1], last["significantly_weak"] > 0
        error, bound = abs(last["capacity_ah"] - true_ah), SIGMAS * last["capacity_std_ah"]
        shares = 100 * np.mean(error / true_ah), 100 * np.mean(bound / true_ah)
        yield *shares, (error > bound).any(), weak[WEAK - 1], np.delete(weak, WEAK - 1).any()


def main(kept_days):
    warnings.simplefilter("ignore", RuntimeWarning)  # of hours without a reading
    table = np.array([list(figures(100 + n, kept_days)) for n in range(PACKS)], float)
    print(f"{PACKS} packs: median error and bound; packs outside, weak cell named, another named")
    for name, rows in zip(ROWS, table.swapaxes(0, 1), strict=True):
        (error, bound), counts = np.median(rows[:, :2], axis=0), rows[:, 2:].sum(axis=0)
        print(f"{name:28} {error:4.1f} %  ±{bound:4.1f} %", *counts.astype(int), sep="  ")


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 10)
