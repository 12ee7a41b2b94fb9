"""A bank's limits: the total at which the first pack reaches its own."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from cellgraph.bms.bank.member import SIGNS, Member
from cellgraph.bms.ride_through import WAYS, amount
from cellgraph.common.samples import Array, Flags
from cellgraph.estimation.bank.busbar import Busbar

# For a BMS that reads some percent too little, and for shares that drift between two commands.
MARGIN = 1.1
UNMEASURED_MARGIN = 0.25  # more, while the shares are only those of the packs' sizes


class Direction(NamedTuple):
    limit_a: float
    allowed: bool
    limiting: int | None  # the place of the pack that sets it
    conducts: Flags  # the packs that would carry this current
    blind_limit_a: float
    reserve_ah: float


def direction(
    way: str, members: Sequence[Member], busbar: Busbar, current_a: Array, now_s: float
) -> Direction:
    """A pack counts unless it is known to be cut off, so one that forbids `way` stops the bank."""
    own_a = np.array([member.limit_a(way, now_s) for member in members])
    heard = np.array([not member.silent for member in members])
    conducts = ~(busbar.idle | [member.switch_open(way) for member in members])
    if not conducts.any():  # no current could then show that one of them is back
        conducts = own_a > 0
    if not conducts.any():
        return Direction(0.0, False, None, ~conducts, 0.0, 0.0)
    heard &= conducts
    # A silent pack is on the busbar for its own limit, and off it for the others'.
    share, margin = busbar.step_share, MARGIN + UNMEASURED_MARGIN / (1 + busbar.evidence)
    among = np.where(heard, share @ heard, share @ conducts)
    most = np.minimum(np.maximum(share * margin, busbar.mean_share * MARGIN) / among, 1.0)
    # What a pack carries beyond its share flows between the packs, whatever the total is.
    flowing_a = np.where(heard, SIGNS[way] * np.nan_to_num(current_a), 0.0)
    excess_a = np.maximum(flowing_a - flowing_a.sum() * share / among, 0.0) * heard
    totals_a = np.where(conducts, np.maximum(own_a - MARGIN * excess_a, 0.0) / most, np.inf)
    # A pack that is over its limit may also shed less than its share as the total falls.
    cut_a = flowing_a.sum() - MARGIN * (flowing_a - own_a) * among / share
    totals_a = np.where(flowing_a > own_a, np.clip(cut_a, 0.0, totals_a), totals_a)
    limiting = int(totals_a.argmin())
    limit_a = float(totals_a[limiting]) if heard.any() else 0.0
    counted = [(members[place], most[place]) for place in np.flatnonzero(conducts).tolist()]
    blind_a = min(member.blind_limit_a(way) / part for member, part in counted)
    reserves_ah = [
        amount(member.command, f"{way}_reserve_ah") / part
        for member, part in counted
        if not member.silent
    ]
    allowed = heard.any() and all(
        own_a[place] > 0 if member.silent else member.command[f"{way}_allowed"]
        for place, member in enumerate(members)
        if conducts[place]
    )
    blind_a = float(blind_a) if blind_a < math.inf else 0.0
    return Direction(
        limit_a, bool(allowed), limiting, conducts, blind_a, float(min(reserves_ah, default=0.0))
    )


def command(members: Sequence[Member], directions: dict[str, Direction]) -> dict[str, Any]:
    """`bank/command`. It is blind only while no pack that carries current has readings."""
    conducts = directions["charge"].conducts | directions["discharge"].conducts
    connected = [member for member, on in zip(members, conducts, strict=True) if on]
    charging = _speakers(members, directions["charge"].conducts)
    discharging = _speakers(members, directions["discharge"].conducts)
    # A pack that has cut itself off must not stop the inverter with its alarm.
    whole = directions["charge"].conducts & directions["discharge"].conducts
    alarming = [member for member, on in zip(members, whole, strict=True) if on] or connected
    limits: dict[str, Any] = {
        "charge_limit_v": min(_volts(charging, "charge_limit_v"), default=math.nan),
        "discharge_limit_v": max(_volts(discharging, "discharge_limit_v"), default=math.nan),
        "absorbing": all(one.get("absorbing") for one in charging),
        "blind": all(member.silent for member in connected),
        "faults": sorted({code for member in alarming for code, _cell in member.faults}),
    }
    for way in WAYS:
        one = directions[way]
        limiting = {} if one.limiting is None else members[one.limiting].command
        limits |= {
            f"{way}_allowed": one.allowed,
            f"{way}_limit_a": one.limit_a,
            f"{way}_limit_guessed": bool(limiting.get(f"{way}_limit_guessed")),
            f"blind_{way}_limit_a": one.blind_limit_a,
            f"{way}_reserve_ah": one.reserve_ah,
        }
    if ride_s := min((amount(one, "ride_through_s") for one in discharging), default=0.0):
        limits["ride_through_s"] = ride_s
    return limits


def _speakers(members: Sequence[Member], conducts: Flags) -> list[Any]:
    """The commands that set the voltages: of the packs with readings, or else of all."""
    heard = [one for one, on in zip(members, conducts, strict=True) if on and not one.silent]
    return [member.command for member in heard or members if member.command]


def _volts(commands: list[Any], name: str) -> list[float]:
    return [volts for one in commands if (volts := amount(one, name))]
