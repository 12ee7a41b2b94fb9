"""A simulated year of a 16-cell home pack through the real graph, restarted every month.

    python benchmarks/year.py [--screenshot docs/year.png]

Prints the memory and the history's size month by month, and how often the truth lay outside the
bounds. Exits with 1 if the memory grows or a capacity ever leaves its bounds.
"""

import argparse
import re
import shutil
import sys
import tempfile
import time
from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from launching import Launch, cellgraph

from cellgraph.common.bounds import SIGMAS
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import DAY_S, HOUR_S, history_path

AGEING_PER_YEAR = 0.04
MOST_GROWTH = 1.05  # of the memory: within a month, and from the second month to the last


def own_memory_mb(run: Launch) -> float:
    """Each page counted once, without the libraries' files: other programs share those at will."""
    launcher = psutil.Process(run.process.pid)
    family = launcher, *launcher.children(recursive=True)
    texts = (Path(f"/proc/{one.pid}/smaps_rollup").read_text() for one in family)
    return (
        sum(int(kib) for text in texts for kib in re.findall(r"Pss_Anon: +(\d+)", text))
        * 1024
        / 1e6
    )


def month(days: float, settings: dict[str, Any]) -> tuple[float, float]:
    """One launch. Returns its memory in MB, in its second quarter and in its last."""
    memory_mb = []
    with Launch("home", days=days, **settings) as run:
        run.status("history", lambda status: status["seq"] > 0)
        while run.process.poll() is None:
            time.sleep(1)
            with suppress(psutil.Error, OSError):  # it has just ended
                memory_mb.append(own_memory_mb(run))
        if run.wait():
            sys.exit(run.output[-2000:])
    _, early, _, late = (float(np.median(part)) for part in np.array_split(memory_mb, 4))
    return early, late


def hourly(folder: Path, since_s: float) -> tuple[np.ndarray, float]:
    """Rows of capacity error, its bound, SOC error and its bound, all in %. And the last hour."""
    query = f"""
        SELECT 100 * (capacity_ah / true_capacity_ah - 1),
            100 * {SIGMAS} * capacity_std_ah / true_capacity_ah,
            100 * (soc - true_soc), 100 * {SIGMAS} * soc_std, start_s
        FROM cell WHERE step_s = {HOUR_S} AND start_s > ? AND soc NOT NULL"""
    with reading(history_path(folder)) as history:
        rows = np.array(history.database.execute(query, (since_s,)).fetchall(), float)
    return rows[:, :4].T, rows[:, 4].max()


def year(folder: Path, months: int, days: float, settings: dict[str, Any]) -> bool:
    print(
        "| Month | Memory, MB | History, MB |",
        "Capacity: worst error, mean bound, outside | SOC: RMSE, outside |",
    )
    print("|---|---|---|---|---|")
    memory_mb, outside, since_s = [], 0, 0.0
    for number in range(1, months + 1):
        memory_mb.append(month(days, settings))
        (error, bound, soc_error, soc_bound), since_s = hourly(folder, since_s)
        outside += np.sum(np.abs(error) > bound)
        print(
            "| {} | {:.0f} to {:.0f} |".format(number, *memory_mb[-1]),
            f"{history_path(folder).stat().st_size / 1e6:.1f} |",
            f"{np.abs(error).max():.1f} %, ±{bound.mean():.1f} %,",
            f"{np.mean(np.abs(error) > bound):.1%} |",
            f"{np.mean(soc_error**2) ** 0.5:.1f}, {np.mean(np.abs(soc_error) > soc_bound):.1%} |",
            flush=True,
        )
    with reading(history_path(folder)) as history:
        raised = Counter(
            (e.state, e.code, e.cell) for e in history.events() if e.state != "cleared"
        )
        true_ah = history.cell(3, DAY_S, 0)["true_capacity_ah"]
    print(f"\nRaised, or still active at a restart: {dict(raised) or 'nothing'}")
    print(f"The weak cell 3 truly went from {true_ah[0]:.1f} to {true_ah[-1]:.1f} Ah.\n")
    print(cellgraph("history", folder).stdout)
    early, late = np.array(memory_mb).T
    growth = max((late / early).max(), late[-1] / late[min(1, months - 1)])
    print(f"Memory grew by a factor of {growth:.3f} at most.")
    print(f"Hourly capacities outside their bounds: {outside}")
    return bool(growth < MOST_GROWTH and not outside)


def screenshot(path: Path, settings: dict[str, Any]) -> None:
    """One more restart, in slow motion, for the dashboard to show what is stored."""
    from graph import free_port  # on the path once `launching` is imported
    from playwright.sync_api import sync_playwright

    port, speed = free_port(), 2 * settings["sample_period_s"]
    with (
        Launch("home", dashboard=True, dashboard_port=port, speed=speed, **settings) as run,
        sync_playwright() as playwright,
    ):
        run.wait_for("pack/state", lambda state: state["seq"] > 40)
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1400, "height": 900})
        page.goto(f"http://127.0.0.1:{port}/")
        page.click("#spans [value='year']")
        for _ in range(2):  # the second is asked for only when the first has been drawn
            with page.expect_response("**/frame?*span=year"):
                pass
        bottom = page.locator("#history-plots").evaluate(
            "e => e.getBoundingClientRect().bottom + scrollY"
        )
        page.evaluate("scrollTo(0, 0)")
        page.screenshot(
            path=path, full_page=True, clip={"x": 0, "y": 0, "width": 1400, "height": bottom + 16}
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--months", type=int, default=12, help="0 only takes the screenshot")
    parser.add_argument("--days", type=float, default=365 / 12, help="in each month")
    parser.add_argument("--sample-period-s", type=float, default=120)
    parser.add_argument("--state-dir", type=Path, help="keep the state here, and go on from it")
    parser.add_argument("--screenshot", type=Path, metavar="FILE.png", help="needs Chromium")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        state_dir = args.state_dir or Path(scratch)
        given = {"state_dir": state_dir, "sample_period_s": args.sample_period_s}
        given |= {"ageing_per_year": AGEING_PER_YEAR, "monitor": False}
        passed = not args.months or year(state_dir, args.months, args.days, given)
        if args.screenshot:
            screenshot(args.screenshot, given)
    sys.exit(not passed)
