"""A fleet's ranking as one HTML page that loads nothing and runs no script."""

from collections.abc import Iterable
from html import escape
from importlib.metadata import version
from importlib.resources import files
from string import Template

from cellgraph.common.bounds import SIGMAS
from cellgraph.offline.fleet.ranking import LEARNT, CellRow, Ranked, in_words

MOST_CELLS = 100  # on the page; the table has all
AXIS = 0.5, 1.2  # the SOH at the ends of a bar


def render(title: str, packs: list[Ranked]) -> str:
    numbered = list(enumerate(packs))
    cells = [(k, pack, cell) for k, pack in numbered for cell in pack.cells if cell.cell_rank]
    cells.sort(key=lambda found: found[2].cell_rank or 0)
    ranked = sum(pack.row.status == LEARNT for pack in packs)
    template = Template((files("cellgraph.offline.fleet") / "page.html").read_text("utf-8"))
    return template.substitute(
        title=escape(title),
        facts=f"{ranked} of {len(packs)} packs are ranked, with {len(cells)} cells.",
        packs="\n".join(_pack_row(*found) for found in numbered),
        cells="\n".join(_cell_row(*found) for found in cells[:MOST_CELLS]),
        more=f"These are the first {MOST_CELLS}; fleet.csv has all." * (len(cells) > MOST_CELLS),
        answers="\n".join(_answer(*found) for found in numbered),
        axis=" to ".join(f"{100 * end:.0f}" for end in AXIS),
        sigmas=SIGMAS,
        version=version("cellgraph"),
    )


def _row(entries: Iterable[object]) -> str:
    return f"<tr>{''.join(f'<td>{entry}</td>' for entry in entries)}</tr>"


def _link(number: int, pack: Ranked) -> str:
    return f'<a href="#pack-{number}">{escape(pack.row.pack)}</a>'


def _bar(value: float, low: float, high: float) -> str:
    def at(soh: float) -> float:
        return round(100 * min(max((soh - AXIS[0]) / (AXIS[1] - AXIS[0]), 0), 1), 1)

    if not low <= high:
        return ""
    dot = f'<circle cx="{at(value)}%" cy="7" r="4"/>' if low <= value <= high else ""
    return (
        f'<svg aria-hidden="true"><line x1="{at(1)}%" x2="{at(1)}%" y1="0" y2="14"/>'
        f'<rect x="{at(low)}%" width="{at(high) - at(low):.1f}%" y="4" height="6"/>{dot}</svg>'
    )


def _pack_row(number: int, pack: Ranked) -> str:
    row = pack.row
    soh = row.pack_soh, row.pack_soh_low, row.pack_soh_high
    size = f"{row.usable_capacity_ah:.4g} of {row.nameplate_ah:g} Ah" if row.rank else ""
    weak = ", ".join(str(cell.cell) for cell in pack.cells if cell.significantly_weak)
    figures = in_words(row.status, *soh), _bar(*soh), size, weak, row.last_date
    return _row((row.rank or "", _link(number, pack), *figures, escape(row.cautions)))


def _cell_row(number: int, pack: Ranked, cell: CellRow) -> str:
    soh = cell.soh, cell.soh_low, cell.soh_high
    remarks = ["weak"] * bool(cell.significantly_weak) + cell.warnings.split()
    figures = in_words(LEARNT, *soh), _bar(*soh), f"{1000 * cell.resistance_ohm:.3g}"
    said = escape(", ".join(remarks).replace("_", " "))
    return _row((cell.cell_rank, _link(number, pack), cell.cell, *figures, said))


def _answer(number: int, pack: Ranked) -> str:
    parts = (pack.sentences or {"Error": pack.row.cautions}).items()
    items = "".join(f"<dt>{escape(heading)}</dt><dd>{escape(text)}</dd>" for heading, text in parts)
    return f'<h3 id="pack-{number}">{escape(pack.row.pack)}</h3><dl>{items}</dl>'
