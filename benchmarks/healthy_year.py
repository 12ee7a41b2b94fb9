"""Healthy packs raise no fault: `python benchmarks/healthy_year.py [--days N] [--packs N]`.

Each pack runs in closed loop with the guard, which is restarted every month. All have weak cells,
cables and the flaws of a cheap BMS as `varied_pack` draws them.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from guarded_pack import GuardedPack

from cellgraph.sim.everyday.varied import varied_pack

# Chemistry, habit, whether the charger obeys the limits, and the readings' step and noise in mV.
# Without noise nothing shows that a reading is alive, and faint noise shows it only at times.
KINDS = [
    ("lfp", "solar", True, 1, 1.0),
    ("lfp", "solar", True, 10, 0.0),
    ("lfp", "backup", True, 1, 0.0),
    ("lfp", "solar", False, 5, 0.0),
    ("nmc", "ebike", False, 1, 0.0),
    ("nmc", "vehicle", True, 10, 0.0),
    ("lfp", "solar", False, 1, 0.2),
    ("lfp", "backup", False, 1, 0.4),
]


def run(seed: int, days: int, period_s: float) -> bool:
    chemistry, habit, obeys, step_mv, noise_mv = KINDS[seed % len(KINDS)]
    bms = {"voltage_step_v": step_mv / 1000, "voltage_noise_v": noise_mv / 1000}
    flaw = f"steps of {step_mv} mV, noise of {noise_mv:g} mV" + ", limits ignored" * (not obeys)
    # A pack that freezes, or that its owner overloads, rightly raises a fault.
    indoors = {"ambient_c": 20.0, "replaced_cell": 0, "sample_period_s": period_s}
    settings = varied_pack(seed, chemistry=chemistry, habit=habit, bms=bms, **indoors)
    pack = GuardedPack(settings, 2500 / settings.nameplate_ah, obeys)
    for day in range(0, days, 30):
        seen = pack.run(24 * min(30, days - day))
        pack.restart()
    faults = Counter(code for code, _ in seen.faults)
    least_bled = seen.bled_ah.min() / settings.nameplate_ah  # balancing needs none from one cell
    print(
        f"| {settings.cells} × {settings.nameplate_ah:g} Ah {chemistry.upper()}, {habit} | {flaw} "
        f"| {dict(faults) or 'none'} | {seen.paused / days:.2f} | {seen.switched} "
        f"| {100 * seen.highest_soc:.1f} | {100 * least_bled:.1f} |",
        flush=True,
    )
    return not faults


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=365)
    parser.add_argument("--packs", type=int, default=len(KINDS))
    parser.add_argument("--seed", type=int, default=0, help="of the first pack")
    parser.add_argument("--period", type=float, default=60.0, help="seconds between samples")
    given = parser.parse_args()
    print("| Pack | BMS | Faults | Paused a day | Switched | Top SOC, % | Least bled, % |")
    print("|---|---|---|---|---|---|---|")
    seeds = range(given.seed, given.seed + given.packs)
    return sum(not run(seed, given.days, given.period) for seed in seeds) == 0


if __name__ == "__main__":
    sys.exit(not main())
