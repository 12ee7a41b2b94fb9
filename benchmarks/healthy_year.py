"""Healthy packs raise no fault: `python benchmarks/healthy_year.py [--days N] [--packs N]`.

Each pack runs in closed loop with the guard, which is restarted every month. All have weak cells,
cables and the flaws of a cheap BMS as `varied_pack` draws them, and one flaw on purpose.
"""

import argparse
import sys
from collections import Counter
from pathlib import Path
from typing import Any

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from guarded_pack import GuardedPack

from cellgraph.sim.everyday.varied import varied_pack

QUIET = {"voltage_noise_v": 0}  # no noise shows that such a reading is alive
KINDS: list[tuple[str, str, str, bool, dict[str, Any]]] = [
    ("lfp", "solar", "noisy readings", True, {}),
    ("lfp", "solar", "10 mV steps, no noise", True, QUIET | {"voltage_step_v": 0.01}),
    ("lfp", "backup", "1 mV steps, no noise", True, QUIET | {"voltage_step_v": 0.001}),
    (
        "lfp",
        "solar",
        "5 mV steps, no noise, limits ignored",
        False,
        QUIET | {"voltage_step_v": 0.005},
    ),
    (
        "nmc",
        "ebike",
        "1 mV steps, no noise, limits ignored",
        False,
        QUIET | {"voltage_step_v": 0.001},
    ),
    ("nmc", "vehicle", "10 mV steps, no noise", True, QUIET | {"voltage_step_v": 0.01}),
]


def run(seed: int, days: int, period_s: float) -> bool:
    chemistry, habit, flaw, obeys, bms = KINDS[seed % len(KINDS)]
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
