"""The answer about a bank's health, in words, from those about its packs."""

import math
from collections.abc import Mapping, Sequence

from cellgraph.estimation.bank.findings import label
from cellgraph.estimation.health.facts import Health
from cellgraph.estimation.health.sentences import CAUTION, VAGUE


def bank_answer(healths: Mapping[str, Health], findings: Sequence[str] = ()) -> dict[str, str]:
    """Paragraphs by their headings. `healths` is by the packs' names."""
    known = {name: one for name, one in healths.items() if math.isfinite(one.usable_capacity_ah)}
    cautions = [
        f"{label(name)}: {one.sentences[CAUTION]}"
        for name, one in healths.items()
        if CAUTION in one.sentences
    ]
    lacking = ", ".join(label(name) for name in healths if name not in known)
    whole = bool(known) and not lacking
    parts = {
        CAUTION: " ".join(cautions),
        "Capacity": _capacity(list(known.values())) if whole else _no_total(lacking),
        "Packs": " ".join(_pack(name, one) for name, one in known.items()),
        "Weakest pack": _weakest(known) if len(known) > 1 else "",
        "Findings": " ".join(findings),
    }
    return {heading: text for heading, text in parts.items() if text}


def _no_total(lacking: str) -> str:
    return f"The bank's capacity is not known{lacking and f': there is no figure for {lacking}'}."


def _capacity(packs: list[Health]) -> str:
    """The packs share their curve, so their bounds are added as if they went together."""
    usable_ah = sum(one.usable_capacity_ah for one in packs)
    nameplate_ah = sum(one.nameplate_ah for one in packs)
    low_ah = sum(one.usable_capacity_low_ah for one in packs)
    high_ah = sum(one.usable_capacity_high_ah for one in packs)
    span = f"between {_ah(low_ah)} and {_ah(high_ah)} Ah"
    if high_ah - low_ah > VAGUE * nameplate_ah:
        return (
            f"The bank's usable capacity is not well known: {span}, where the nameplates add up to "
            f"{nameplate_ah:.5g} Ah. The best guess is {_ah(usable_ah)} Ah."
        )
    return (
        f"The bank's usable capacity is about {_ah(usable_ah)} Ah, "
        f"{100 * usable_ah / nameplate_ah:.0f} % of the nameplates' {nameplate_ah:.5g} Ah. "
        f"It very likely lies {span}."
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
