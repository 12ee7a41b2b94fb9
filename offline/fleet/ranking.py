"""A fleet's packs and cells, the least healthy first. Only what has been learnt gets a rank."""

import csv
import io
import math
from dataclasses import astuple, dataclass, field, fields, replace
from datetime import UTC, datetime

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.health.sentences import CAUTION, as_sentence
from cellgraph.offline.fleet.progress import Progress
from cellgraph.offline.fleet.update import Update
from cellgraph.storage.table import as_text

LEARNT, NOT_LEARNT, NO_FIGURE, FAILED = STATUSES = "learnt", "not learnt", "no figure", "failed"


@dataclass
class CellRow:
    cell_rank: int | None = None  # in the whole fleet
    cell: int | None = None
    soh: float = math.nan
    soh_low: float = math.nan
    soh_high: float = math.nan
    capacity_ah: float = math.nan
    capacity_std_ah: float = math.nan
    resistance_ohm: float = math.nan
    fade_per_year: float = math.nan
    fade_per_year_std: float = math.nan
    significantly_weak: int | None = None
    warnings: str = ""


@dataclass
class PackRow:
    rank: int | None
    pack: str
    status: str
    pack_soh: float = math.nan
    pack_soh_low: float = math.nan
    pack_soh_high: float = math.nan
    usable_capacity_ah: float = math.nan
    nameplate_ah: float = math.nan
    samples: int = 0
    last_date: str = ""
    cautions: str = ""


@dataclass
class Ranked:
    row: PackRow
    cells: list[CellRow] = field(default_factory=list)  # the smallest first
    sentences: dict[str, str] = field(default_factory=dict)


def rank(updates: dict[str, Update]) -> list[Ranked]:
    packs = [_pack(name, update) for name, update in updates.items()]
    learnt = [pack for pack in packs if pack.row.status == LEARNT]
    for place, pack in enumerate(sorted(learnt, key=lambda pack: pack.row.pack_soh), 1):
        pack.row.rank = place
    cells = [cell for pack in learnt for cell in pack.cells]
    for place, cell in enumerate(sorted(cells, key=lambda cell: cell.soh), 1):
        cell.cell_rank = place
    return sorted(packs, key=lambda p: (STATUSES.index(p.row.status), p.row.rank or 0, p.row.pack))


def _pack(name: str, update: Update) -> Ranked:
    if (progress := update.progress) is None:
        return Ranked(PackRow(None, name, FAILED, cautions=update.error))
    health = progress.health
    stale = update.error and f"The figures are from an earlier run; this one failed: {update.error}"
    alerts = [one["detail"] for one in health.warnings if not one["cell"]]
    cautions = [stale, health.sentences.get(CAUTION, "")]
    cautions += [text for text in alerts + progress.remarks if text[1:] not in cautions[1]]
    said = " ".join(as_sentence(text.rstrip(".")) for text in cautions if text)
    row = PackRow(None, name, NO_FIGURE, samples=progress.samples, cautions=said)
    if math.isfinite(progress.last_unix_s):
        row.last_date = datetime.fromtimestamp(progress.last_unix_s, UTC).date().isoformat()
    if not math.isfinite(health.usable_capacity_high_ah):
        return Ranked(row, sentences=health.sentences)
    row = replace(
        row,
        status=LEARNT if health.learnt else NOT_LEARNT,
        pack_soh=health.soh if health.learnt else math.nan,
        pack_soh_low=health.usable_capacity_low_ah / health.nameplate_ah,
        pack_soh_high=health.usable_capacity_high_ah / health.nameplate_ah,
        usable_capacity_ah=health.usable_capacity_ah if health.learnt else math.nan,
        nameplate_ah=health.nameplate_ah,
    )
    order = sorted(
        range(len(progress.cells["cell"])), key=progress.cells["capacity_ah"].__getitem__
    )
    return Ranked(row, [_cell(progress, index) for index in order], health.sentences)


def _cell(progress: Progress, index: int) -> CellRow:
    found, health = {name: one[index] for name, one in progress.cells.items()}, progress.health
    capacity_ah, std_ah = found["capacity_ah"], found["capacity_std_ah"]
    return CellRow(
        cell=index + 1,
        soh=capacity_ah / health.nameplate_ah if health.learnt else math.nan,
        soh_low=max(0.0, capacity_ah - SIGMAS * std_ah) / health.nameplate_ah,
        soh_high=(capacity_ah + SIGMAS * std_ah) / health.nameplate_ah,
        capacity_ah=capacity_ah if health.learnt else math.nan,
        capacity_std_ah=std_ah,
        resistance_ohm=found["resistance_ohm"],
        fade_per_year=found["fade_per_year"],
        fade_per_year_std=found["fade_per_year_std"],
        significantly_weak=int(index + 1 in health.weak_cells),
        warnings=" ".join(one["code"] for one in health.warnings if one["cell"] == index + 1),
    )


def as_csv(packs: list[Ranked]) -> bytes:
    """A row per cell, with its pack's figures in front. A pack without figures has one row."""

    def entry(value: object) -> object:
        if isinstance(value, float):
            return f"{value:.6g}" if math.isfinite(value) else ""
        return as_text(value) if isinstance(value, str) else value

    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(one.name for kind in (PackRow, CellRow) for one in fields(kind))
    for pack in packs:
        for cell in pack.cells or [CellRow()]:
            writer.writerow(map(entry, astuple(pack.row) + astuple(cell)))
    return text.getvalue().encode(errors="replace")


def in_words(status: str, value: float, low: float, high: float) -> str:
    """A SOH with its bounds, or why there is none."""
    figure = f"{100 * value:.0f} %" if status == LEARNT else status
    return figure + (f" ({100 * low:.0f} to {100 * high:.0f} %)" if math.isfinite(low) else "")
