"""The report as one HTML page that loads nothing and runs no script."""

import time
from collections.abc import Mapping
from html import escape
from importlib.metadata import version
from importlib.resources import files
from string import Template
from typing import NewType

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.fault_advice import advice_for, headline
from cellgraph.estimation.bank.findings import label
from cellgraph.estimation.health.sentences import as_sentence
from cellgraph.estimation.options import Options
from cellgraph.offline.report import plots
from cellgraph.offline.report.digest import KEPT, Digest
from cellgraph.storage.logs import Log

PackReport = NewType("PackReport", str)  # one pack's part of a page, as HTML
MINOR_COLUMNS = (0, 3, 5, 8, 9)  # of the table: those that a narrow screen leaves out


def render(log: Log, digest: Digest, options: Options) -> str:
    return _page(log.path.name, pack_report(log, digest, options))


def render_bank(title: str, answer: Mapping[str, str], packs: Mapping[str, PackReport]) -> str:
    """The bank's answer, with each pack's whole report beneath it."""
    names = [escape(label(name)) for name in packs]
    links = " · ".join(f'<a href="#pack-{place}">{name}</a>' for place, name in enumerate(names, 1))
    articles = (
        f'<article id="pack-{place}">\n<h1>{name}</h1>\n{report}</article>'
        for place, (name, report) in enumerate(zip(names, packs.values(), strict=True), 1)
    )
    return _page(title, "\n".join([_answer(answer), f"<nav>{links}</nav>", *articles]))


def _page(title: str, body: str) -> str:
    return _filled("page.html", title=escape(title), body=body, version=version("cellgraph"))


def _filled(name: str, **parts: object) -> str:
    return Template((files("cellgraph.offline.report") / name).read_text("utf-8")).substitute(parts)


def pack_report(log: Log, digest: Digest, options: Options) -> PackReport:
    ranking = np.argsort(digest.final("capacity_ah"), kind="stable")
    span_s = float(np.ptp(digest.time_s))
    unit, unit_s = plots.time_unit(span_s)
    facts = (
        f"{digest.samples:,} samples of {digest.cells} cell{'s' * (digest.cells > 1)} over "
        f"{span_s / unit_s:.3g} {unit}{_dates(digest)}, from {log.source}. "
        f"Cell model {digest.cell.name} ({digest.cell.capacity_ah:.4g} Ah), "
        f"estimator {options.estimator}, capacity estimator {options.capacity_estimator}."
    )
    html = _filled(
        "pack.html",
        facts=escape(facts),
        warnings=_warnings(log, digest),
        overview=plots.overview(digest, narrow=False),
        narrow_overview=plots.overview(digest, narrow=True),
        answer=_answer(digest.answer()),
        rows="\n".join(_rows(digest, ranking)),
        sigmas=SIGMAS,
    )
    return PackReport(html)


def _warnings(log: Log, digest: Digest) -> str:
    texts = [warning.removeprefix(f"{log.path}: ") for warning in log.warnings]
    if digest.uncounted_s:
        unit, unit_s = plots.time_unit(digest.uncounted_s)
        texts.append(
            f"no charge could be counted for {digest.uncounted_s / unit_s:.3g} {unit}, "
            "in gaps or without a current"
        )
    if not log.temperatures:
        texts.append("the log has no temperature")
    for alert in digest.active.values():
        detail = f"{as_sentence(alert.detail)} " if alert.detail else ""
        texts.append(f"{headline(alert.code, alert.cell)}. {detail}{advice_for(alert.code).action}")
    items = "".join(f"<li>{escape(text[0].upper() + text[1:])}</li>" for text in texts)
    return f'<ul class="warnings">{items}</ul>' if texts else "<p>None.</p>"


def _answer(answer: Mapping[str, str]) -> str:
    parts = (f"<dt>{escape(head)}</dt><dd>{escape(text)}</dd>" for head, text in answer.items())
    return "\n".join(["<dl>", *parts, "</dl>"])


def _dates(digest: Digest) -> str:
    if not np.isfinite(ends := digest.unix_s[[0, -1]]).all():
        return ""
    days = (time.strftime("%Y-%m-%d", time.localtime(end)) for end in ends)
    return f" ({' to '.join(dict.fromkeys(days))})"


def _rows(digest: Digest, ranking: np.ndarray) -> list[str]:
    def figure(value: float, form: str, std: float = np.nan) -> str:
        bound = f" <small>± {SIGMAS * std:{form}}</small>" if np.isfinite(std) else ""
        return f"{value:{form}}{bound}" if np.isfinite(value) else "–"

    last = {field: digest.final(field) for field in KEPT}
    soc, capacity, residual = (plots.traces(digest, *panel[1:]) for panel in plots.PANELS)
    in_ah = f".{max(0, 3 - int(np.floor(np.log10(digest.cell.capacity_ah))))}f"
    rms_v, weak, rows = digest.rms_error_v, set(digest.weak_cells()), []
    for rank, cell in enumerate(ranking, 1):
        entries = (
            rank,
            f"<b>{cell + 1}</b>" + " <small>weak</small>" * (cell in weak),
            figure(last["capacity_ah"][cell], in_ah, last["capacity_std_ah"][cell]),
            capacity[cell],
            figure(100 * last["soc"][cell], ".1f", 100 * last["soc_std"][cell]),
            soc[cell],
            figure(1000 * last["resistance_ohm"][cell], ".3g"),
            figure(1000 * rms_v[cell], ".1f"),
            figure(1000 * digest.largest_error_v[cell], ".0f"),
            residual[cell],
        )
        mark = ' class="weak"' * (cell in weak)
        tags = (
            '<td class="minor">' if at in MINOR_COLUMNS else "<td>" for at in range(len(entries))
        )
        cells = "".join(f"{tag}{entry}</td>" for tag, entry in zip(tags, entries, strict=True))
        rows.append(f"<tr{mark}>{cells}</tr>")
    return rows
