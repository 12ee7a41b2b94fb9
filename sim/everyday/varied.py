"""Packs as varied as their owners, each from one seed."""

from datetime import date
from typing import Any

import numpy as np

from cellgraph.sim.everyday.settings import Bms, Everyday

# For each habit: its share of the packs, the share of LFP, and the usual cell counts and sizes.
_KINDS = {
    "solar": (0.55, 0.9, (4, 8, 15, 16), (50, 100, 200, 280, 314)),
    "backup": (0.1, 0.9, (4, 8, 16), (50, 100, 200)),
    "vehicle": (0.2, 0.6, (8, 16, 24), (60, 105, 150, 230)),
    "ebike": (0.15, 0.15, (10, 13, 14), (10, 14, 20)),
}


def _cheap_bms(nameplate_ah: float, random: np.random.Generator) -> Bms:
    """Every one has some flaws, and few have all. Its current range suits the pack's size."""
    u = random.uniform

    def sometimes(share: float, value: float) -> float:
        return value if u() < share else 0.0

    active = u() < 0.25
    balancer_a = nameplate_ah * (u(0.003, 0.008) if active else u(0.0002, 0.002))
    return Bms(
        current_noise_a=nameplate_ah * u(0.0001, 0.0006),
        current_offset_a=nameplate_ah * u(-0.0015, 0.0015),
        current_gain=1 + u(-0.015, 0.015),
        current_step_a=random.choice((0.01, 0.1, 0.1, 0.5)) if nameplate_ah >= 100 else 0.01,
        dead_band_a=sometimes(0.6, nameplate_ah * u(0.001, 0.006)),
        false_zeros=sometimes(0.15, u(0, 0.05)),
        voltage_noise_v=u(0.0004, 0.0015),
        voltage_offset_v=u(0.001, 0.004),
        voltage_step_v=random.choice((0.001, 0.005, 0.01), p=(0.85, 0.1, 0.05)),
        thermometer=u() < 0.9,
        temperature_step_c=random.choice((0.1, 1.0)),
        jitter=sometimes(0.7, u(0.05, 0.7)),
        dropouts=sometimes(0.5, u(0, 0.003)),
        sentinels=sometimes(0.3, u(0, 0.0005)),
        outages_per_day=sometimes(0.7, u(0.05, 0.5)),
        outage_s=u(600, 5400),
        balancer_a=sometimes(0.85, balancer_a),
        balancer_returns=0.85 * active,
        sense_wire_ohm=sometimes(0.4, u(0.002, 0.015) / balancer_a),  # a sag of 4 to 30 mV
    )


def varied_pack(seed: int, **fixed: Any) -> Everyday:
    """A pack, its owner and its BMS. `fixed` holds any settings that are not to be drawn.

    What is drawn suits what is fixed. `bms` may be a whole `Bms`, or a mapping of some settings.
    """
    random = np.random.default_rng([seed, 0xCE11])
    u = random.uniform
    habit = fixed.get("habit", random.choice(list(_KINDS), p=[k[0] for k in _KINDS.values()]))
    _, lfp_share, counts, sizes_ah = _KINDS[habit]
    chemistry = fixed.get("chemistry", "lfp" if u() < lfp_share else "nmc")
    cells = fixed.get("cells", int(counts[int(u() * len(counts))]))
    nameplate_ah = fixed.get("nameplate_ah", float(sizes_ah[int(u() * len(sizes_ah))]))
    weak, cabled, replaced = (int(1 + u() * cells) for _ in range(3))
    drawn = {
        "seed": seed,
        "habit": str(habit),
        "chemistry": chemistry,
        "cells": cells,
        "nameplate_ah": nameplate_ah,
        "sample_period_s": round(u(10, 30) if habit in ("solar", "backup") else u(4, 10)),
        "start": date(2025, int(u(1, 13)), 1),
        "use": u(0.6, 1.4),
        "supply": u(0.8, 1.4),
        "absorption_v": u(3.45, 3.55) if chemistry == "lfp" else u(4.1, 4.19),
        "ambient_c": u(14, 24),
        "capacity": u(0.8, 1.05),
        "soc": u(0.4, 0.85),
        "soc_spread": u(0.002, 0.02),
        "capacity_spread": u(0.005, 0.03),
        "ageing_per_year": u(0.01, 0.04),
        "self_discharge_per_month": u(0.003, 0.025),
        "weak_cell": weak * (u() < 0.6),
        "weak_capacity": u(0.82, 0.94),
        "cable_cell": cabled * (u() < 0.4),
        "cable_resistance": u(0.5, 3),
        "replaced_cell": replaced * (u() < 0.05),
        "replaced_day": int(u(5, 20)),
    }
    bms = _cheap_bms(nameplate_ah, random).model_dump() | dict(fixed.get("bms", {}))
    return Everyday.model_validate(drawn | fixed | {"bms": bms})
