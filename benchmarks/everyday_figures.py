"""The daily figures against a simulated pack's truth: `python benchmarks/everyday_figures.py`.

The guard is given the true SOC and capacity, in the place of estimates.
"""

import numpy as np

from cellgraph.bms.estimates import ESTIMATES
from cellgraph.bms.guard import Guard
from cellgraph.estimation.cell import load_cell
from cellgraph.nodes.viewers.home_assistant import words
from cellgraph.nodes.viewers.home_assistant.entities import PACK
from cellgraph.nodes.viewers.home_assistant.states import States
from cellgraph.nodes.viewers.pack_view import TopicCache
from cellgraph.sim.everyday.pack import EverydayPack, simulate
from cellgraph.sim.everyday.settings import Bms, Everyday

CELL = load_cell("generic_lfp").with_capacity(280)
POWER_CUT_S = 2700.0  # of totals that were not saved: the period of 19 nodes' checkpoints


def true_totals_wh(days: int = 30) -> list[float]:
    """From the same pack and month, by its true current every 10 s."""
    pack, moved = EverydayPack(Everyday(sample_period_s=10)), []
    for _ in range(days):
        log = pack.run(86_400)
        moved.append(log.current_a * log.samples.voltage_v.sum(axis=1) * 10 / 3600)
    return [np.concatenate(moved).clip(min=0).sum(), -np.concatenate(moved).clip(max=0).sum()]


def totals(label: str, true_wh: list[float], lost_s: float = 0.0, days: int = 30) -> None:
    """Every third day it is off for two minutes, and loses what came in the last `lost_s`."""
    log = simulate(Everyday(sample_period_s=47), days)
    seen, guard = log.samples, Guard(CELL, 16)
    steps_s = np.diff(seen.time_s, prepend=0)
    off = (seen.time_s + 40_000) % (3 * 86_400 + 7000) < 120 + lost_s
    origin_ah = 0.0
    for row, dt_s in enumerate(steps_s.tolist()):
        if off[row]:
            if not off[row - 1]:
                saved, guard = guard.checkpoint(), Guard(CELL, 16)
                guard.resume(saved)
            origin_ah = seen.charge_ah[row]
            continue
        readings = seen.current_a[row], seen.voltage_v[row], seen.temperature_c[row, :1]
        checked, _ = guard.check(dt_s, *readings, charge_ah=seen.charge_ah[row] - origin_ah)
        guard.command(checked, None)
    found = guard.checkpoint()["totals"]
    errors = np.divide([found["charged_wh"], found["discharged_wh"]], true_wh) - 1
    print(f"| {label} | {errors[0]:+.2%} | {errors[1]:+.2%} |", flush=True)


def state_changes() -> None:
    """A day at a report every 5 s, with a load that also wanders by 3 A from one to the next."""
    bms = Bms(current_noise_a=3.0, voltage_noise_v=0.002)
    log = EverydayPack(Everyday(sample_period_s=5, bms=bms)).run(86_400)
    seen, guard, cache = log.samples, Guard(CELL, 16), TopicCache(lambda: 0.0)
    states, changes = States(PACK, 0.0), 0
    wording = words.status([]) | words.health(None) | {"fault_summary": "none", "problem": False}
    for row, time_s in enumerate(seen.time_s.tolist()):
        readings = seen.current_a[row], seen.voltage_v[row], seen.temperature_c[row, :1]
        checked, _ = guard.check(5.0, *readings, charge_ah=seen.charge_ah[row])
        values = np.broadcast_arrays(log.soc[row], 0.01, log.capacity_ah[row], 3.0, np.nan)
        block, stamp = {"fields": ESTIMATES, "values": np.array(values)}, {"seq": row}
        measured = dict(zip(("current_a", "voltage_v", "temperature_c"), readings, strict=True))
        cache.add("pack/measurement", stamp | measured)
        cache.add("pack/command", stamp | guard.command(checked, block))
        cache.add("pack/state", stamp | guard.pack_state(block))
        before = dict(states.shown)
        states.update(wording | cache.view().pack, time_s)
        changes += sum(value != before.get(field) for field, value in states.shown.items())
    print(f"Home Assistant: {len(PACK)} entities on by default, {changes} state changes in a day")


if __name__ == "__main__":
    print("| A month, with ten restarts | Charged | Discharged |\n|---|---|---|")
    true_wh = true_totals_wh()
    totals("orderly restarts", true_wh)
    totals("each a power cut at the worst moment", true_wh, POWER_CUT_S)
    state_changes()
