"""No switch stays on while a limit is broken: `python benchmarks/guard_soak.py [--episodes N]`.

A launch switches an emulated JBD board in real time. In each episode a true limit is broken,
perhaps behind a faulty sensor, while processes are killed or stopped, the disk stalls, the launch's
folder is removed or replies are lost. An episode takes about 20 s.
"""

import argparse
import random
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1] / "tests" / "support"))

from board_soak import BREACHES, Soak, draw


def main() -> bool:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=40)
    parser.add_argument("--seed", type=int, default=0)
    given = parser.parse_args()
    chance, late = random.Random(given.seed), 0
    print("| Broken limit | Mishaps, at s | Switch on for, s | Stated, s |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as folder, Soak(folder) as soak:
        for _ in range(given.episodes):
            name, mishaps = draw(chance)
            on_s, stated_s = soak.episode(BREACHES[name], mishaps)
            what = ", ".join(f"{mishap} {at_s:+.1f}" for at_s, mishap in mishaps)
            print(f"| {name} | {what} | {on_s:.1f} | {stated_s:.1f} |", flush=True)
            if on_s > stated_s:
                late += 1
                print(soak.output[-2000:], file=sys.stderr)
    print(f"\nA switch was on beyond the stated time in {late} of {given.episodes} episodes.")
    return late == 0


if __name__ == "__main__":
    sys.exit(not main())
