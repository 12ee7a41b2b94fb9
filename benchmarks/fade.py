"""The forecast of the end of life, on a cell cycled to it: `python benchmarks/fade.py DIR`.

DIR holds CALCE's cell CS2_35, laid out as docs/accuracy.md says. The cell file is fitted to its
first cycles, and each forecast sees only the estimates up to its own day. Exits with 1 if a range
misses the true day.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
from launching import cellgraph as command

import cellgraph
from cellgraph.estimation.cell import load_cell
from cellgraph.estimation.health.fade import DAY_S, END_OF_LIFE, YEAR_S, fade, years_left
from cellgraph.estimation.health.past import Past

SHARES = {"a third": 1 / 3, "a half": 1 / 2, "two thirds": 2 / 3, "five sixths": 5 / 6}


def forecasts(folder: Path, empty_is_known: bool) -> bool:
    """The data have no slow test. With `empty_is_known`, the tester's cut-off is empty."""
    new_ah = json.loads((folder / "dataset.json").read_text())["capacity_ah"]
    [log] = folder.glob("life/*.csv")
    time_s, measured_ah = np.loadtxt(folder / "capacity" / log.name, delimiter=",", skiprows=1).T
    life_s = time_s[np.flatnonzero(measured_ah >= END_OF_LIFE * new_ah)[-1] + 1]
    with tempfile.TemporaryDirectory() as scratch:
        cell = Path(scratch, "cell.yaml")
        command("fit", "--dynamic", *folder.glob("train/*.csv"), "-o", cell).check_returncode()
        fitted = load_cell(cell)
    if empty_is_known:
        sure = fitted.models["rc"].model_copy(update={"soc_error": []})
        fitted = replace(fitted, models={"rc": sure})
    found = cellgraph.estimate(log, fitted)
    print(f"\nEmpty is {'known' if empty_is_known else 'in doubt, as `fit` leaves it'}.")
    print(f"The measured capacity stays below 80 % from day {life_s / DAY_S:.0f}.\n")
    print("| Share of that life | Day | Estimated SOH, % | Fade, % a year | Day of 80 % |")
    print("|---|---|---|---|---|")
    held = True
    for name, share in SHARES.items():
        seen, past = found.time_s <= share * life_s, Past(1)
        now_s, (capacity_ah, std_ah) = (
            found.time_s[seen][-1],
            (values[seen] for values in (found.capacity_ah, found.capacity_std_ah)),
        )
        past.add_capacity(found.time_s[seen], capacity_ah, std_ah)
        slope, rate, days = fade(*past.capacity(0)), "", "too early to tell"
        if slope:
            rate = "{:.0f} ± {:.0f}".format(*(100 * np.array(slope) / new_ah))
        if slope and slope.is_clear:
            years = np.array(years_left(slope, capacity_ah[-1, 0], std_ah[-1, 0], new_ah))
            earliest_s, latest_s = now_s + years * YEAR_S
            days = f"{earliest_s / DAY_S:.0f} to {latest_s / DAY_S:.0f}"
            held &= earliest_s <= life_s <= latest_s
        soh = f"{100 * capacity_ah[-1, 0] / new_ah:.1f} ± {300 * std_ah[-1, 0] / new_ah:.1f}"
        print(f"| {name} | {now_s / DAY_S:.0f} | {soh} | {rate} | {days} |")
    return bool(held)


if __name__ == "__main__":
    if len(sys.argv) != 2:
        sys.exit(__doc__)
    held = [forecasts(Path(sys.argv[1]), known) for known in (True, False)]
    sys.exit(not all(held))
