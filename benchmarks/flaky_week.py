"""A house behind a flaky link: `python benchmarks/flaky_week.py [--days N] [--packs N]`.

Each pack runs in closed loop with the estimator, the guard and an inverter that obeys. The gateway
drops out and sends bad values, and the launch restarts, all at random.
"""

import argparse
import sys
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from flaky_house import FlakyHouse

from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.coulomb_counter import ChargeCounter
from cellgraph.estimation.pack import PackEstimator
from cellgraph.msgs.samples import block_message, to_samples
from cellgraph.sim.everyday.varied import varied_pack

STARTS = [(0.6, {}), (0.97, {"supply": 3}), (0.05, {"use": 3, "supply": 0.3})]
LIMITS_V = 2.5, 3.65


def estimating(settings):
    cell = load_cell("generic_lfp").with_nameplate(settings.nameplate_ah)
    estimator, counter = PackEstimator(cell, settings.cells), ChargeCounter()

    def estimate(measurement):
        time_s, current_a = (np.array([measurement[name]]) for name in ("time_s", "current_a"))
        charge_ah, uncounted_s = counter.count(time_s, current_a)
        totals = {"charge_ah": charge_ah[0], "uncounted_s": uncounted_s[0], "bleed_a": np.empty(0)}
        samples = to_samples(measurement | totals, settings.cells)
        values = estimator.run(samples)[0]
        return block_message(measurement["seq"], time_s[0], 1, estimator.fields, values)

    return estimate


def run(seed: int, days: float) -> bool:
    soc, habit = STARTS[seed % len(STARTS)]
    fixed = {"ambient_c": 20.0, "replaced_cell": 0, "sample_period_s": 10.0, "lowest_soc": 0}
    settings = varied_pack(seed, chemistry="lfp", habit="solar", soc=soc, **fixed, **habit)
    bms = settings.bms.model_copy(update={"dropouts": 0.0, "outages_per_day": 0.0})
    settings = settings.model_copy(update={"bms": bms})  # the outages are the link's
    seen = FlakyHouse(settings, estimate=estimating(settings)).run(24 * days)
    print(
        f"| {settings.cells} × {settings.nameplate_ah:g} Ah from {100 * soc:.0f} % "
        f"| {seen.outages} | {seen.restarts} | {seen.bad_values} | {seen.blind_s / 3600:.1f} "
        f"| {seen.dark_s:.0f} | {100 * seen.soc[0]:.1f} to {100 * seen.soc[1]:.1f} "
        f"| {seen.volts[0]:.2f} to {seen.volts[1]:.2f} | {sorted(seen.faults) or 'none'} |",
        flush=True,
    )
    inside = LIMITS_V[0] <= seen.volts[0] and seen.volts[1] <= LIMITS_V[1]
    return inside and not seen.dark_s and 0 <= seen.soc[0] <= seen.soc[1] <= 1


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=float, default=7.0)
    parser.add_argument("--packs", type=int, default=6)
    parser.add_argument("--seed", type=int, default=0, help="of the first pack")
    given = parser.parse_args()
    print("| Pack | Outages | Restarts | Bad values | Blind, h | Dark, s | SOC, % | V | Faults |")
    print("|---" * 9 + "|")
    seeds = range(given.seed, given.seed + given.packs)
    return sum(not run(seed, given.days) for seed in seeds) == 0


if __name__ == "__main__":
    sys.exit(not main())
