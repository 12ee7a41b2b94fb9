"""The answer about a bank's health, in words, from those about its packs."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from cellgraph.estimation.bank.findings import label
from cellgraph.estimation.health.facts import Health
from cellgraph.estimation.health.sentences import CAUTION, VAGUE

SUMMED = ("nameplate_ah", "usable_capacity_ah", "usable_capacity_low_ah", "usable_capacity_high_ah")


def bank_health(healths: Mapping[str, Health], findings: Sequence[str] = ()) -> Health:
    """`healths` is by the packs' names. They share their curve, so their bounds simply add up."""
    packs = healths.values()
    warnings = [one | {"pack": name} for name in healths for one in healths[name].warnings]
    sums: dict[str, Any] = {
        name: sum(getattr(one, name) for one in packs) or math.nan for name in SUMMED
    }
    soh = sums["usable_capacity_ah"] / sums["nameplate_ah"]
    learnt = bool(packs) and all(one.learnt for one in packs)
    whole = Health({}, warnings, soh=soh, learnt=learnt, **sums)
    known = {name: one for name, one in healths.items() if math.isfinite(one.usable_capacity_ah)}
    lacking = ", ".join(label(name) for name in healths if name not in known)
    cautions = [
        f"{label(name)}: {one.sentences[CAUTION]}"
        for name, one in healths.items()
        if CAUTION in one.sentences
    ]
    parts = {
        CAUTION: " ".join(cautions),
        "Capacity": _capacity(whole) if math.isfinite(soh) else _no_total(lacking),
        "Packs": " ".join(_pack(name, one) for name, one in known.items()),
        "Weakest pack": _weakest(known) if len(known) > 1 else "",
        "Findings": " ".join(findings),
    }
    return replace(whole, sentences={heading: text for heading, text in parts.items() if text})


def bank_answer(healths: Mapping[str, Health], findings: Sequence[str] = ()) -> dict[str, str]:
    """Paragraphs by their headings."""
    return bank_health(healths, findings).sentences


def _no_total(lacking: str) -> str:
    return f"The bank's capacity is not known{lacking and f': there is no figure for {lacking}'}."


def _capacity(whole: Health) -> str:
    low_ah, high_ah = whole.usable_capacity_low_ah, whole.usable_capacity_high_ah
    span, best = f"between {_ah(low_ah)} and {_ah(high_ah)} Ah", _ah(whole.usable_capacity_ah)
    if not whole.learnt or high_ah - low_ah > VAGUE * whole.nameplate_ah:
        doubt = "not well known" if whole.learnt else "not learnt yet"
        return (
            f"The bank's usable capacity is {doubt}: {span}, where the nameplates add up to "
            f"{whole.nameplate_ah:.5g} Ah. The best guess is {best} Ah."
        )
    return (
        f"The bank's usable capacity is about {best} Ah, {100 * whole.soh:.0f} % of the "
        f"nameplates' {whole.nameplate_ah:.5g} Ah. It very likely lies {span}."
    )


def _pack(name: str, one: Health) -> str:
    span = f"{_ah(one.usable_capacity_low_ah)} to {_ah(one.usable_capacity_high_ah)}"
    return f"{label(name)} has {_ah(one.usable_capacity_ah)} Ah ({span}) of {one.nameplate_ah:.4g}."


def _weakest(healths: Mapping[str, Health]) -> str:
    """Only a pack whose bounds lie below another's is named."""
    name, worst = min(healths.items(), key=lambda item: item[1].soh)
    best_low = max(one.usable_capacity_low_ah / one.nameplate_ah for one in healths.values())
    cells = [
        f"Cell {one.weak_cells[0]} is the weak one in {label(own)}."
        for own, one in healths.items()
        if one.weak_cells
    ]
    if worst.usable_capacity_high_ah / worst.nameplate_ah >= best_low:
        return " ".join(["No pack is known to be more worn than the rest.", *cells])
    told = f"{label(name)} is the most worn, with {100 * worst.soh:.0f} % of its nameplate."
    return " ".join([told, *cells])


def _ah(value: float) -> str:
    return f"{value:.3g}" if value < 100 else f"{value:.0f}"
