"""The report as one HTML page that loads nothing and runs no script."""

import time
from html import escape
from importlib.metadata import version
from importlib.resources import files
from string import Template

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.estimation.options import Options
from cellgraph.offline.report import plots
from cellgraph.offline.report.digest import KEPT, Digest
from cellgraph.storage.logs import Log


def render(log: Log, digest: Digest, options: Options) -> str:
    ranking = np.argsort(digest.final("capacity_ah"), kind="stable")
    span_s = float(np.ptp(digest.time_s))
    unit, unit_s = plots.time_unit(span_s)
    facts = (
        f"{digest.samples:,} samples of {digest.cells} cell{'s' * (digest.cells > 1)} over "
        f"{span_s / unit_s:.3g} {unit}{_dates(digest)}, from {log.source}. "
        f"Cell model {digest.cell.name} ({digest.cell.capacity_ah:.4g} Ah), "
        f"estimator {options.estimator}, capacity estimator {options.capacity_estimator}."
    )
    template = Template((files("cellgraph.offline.report") / "page.html").read_text("utf-8"))
    return template.substitute(
        title=escape(log.path.name),
        facts=escape(facts),
        warnings=_warnings(log, digest),
        overview=plots.overview(digest),
        answer=_answer(digest),
        rows="\n".join(_rows(digest, ranking)),
        sigmas=SIGMAS,
        version=version("cellgraph"),
    )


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
        place = f"cell {alert.cell}" if alert.cell else "the pack"
        texts.append(f"{place}, {alert.code.replace('_', ' ')}: {alert.detail}")
    items = "".join(f"<li>{escape(text[0].upper() + text[1:])}</li>" for text in texts)
    return f'<ul class="warnings">{items}</ul>' if texts else "<p>None.</p>"


def _answer(digest: Digest) -> str:
    parts = digest.answer().items()
    return "\n".join(
        f"<dt>{escape(heading)}</dt><dd>{escape(text)}</dd>" for heading, text in parts
    )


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
        rows.append(f"<tr{mark}>{''.join(f'<td>{entry}</td>' for entry in entries)}</tr>")
    return rows
