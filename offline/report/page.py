"""The report as one HTML page that loads nothing and runs no script."""

from html import escape
from importlib.metadata import version
from importlib.resources import files
from string import Template

import numpy as np

from cellgraph.estimation.options import Options
from cellgraph.offline.report import plots
from cellgraph.offline.report.digest import Digest
from cellgraph.storage.logs import Log


def render(log: Log, digest: Digest, options: Options) -> str:
    ranking = np.argsort(digest.final("capacity_ah"), kind="stable")
    span_s = float(np.ptp(digest.time_s))
    unit, unit_s = plots.time_unit(span_s)
    facts = (
        f"{digest.samples:,} samples of {digest.cells} cell{'s' * (digest.cells > 1)} over "
        f"{span_s / unit_s:.3g} {unit}, from {log.source}. Cell model {digest.cell.name} "
        f"({digest.cell.capacity_ah:.4g} Ah), estimator {options.estimator}, "
        f"capacity estimator {options.capacity_estimator}."
    )
    template = Template((files("cellgraph.offline.report") / "page.html").read_text("utf-8"))
    return template.substitute(
        title=escape(log.path.name),
        facts=escape(facts),
        warnings=_warnings(log, digest),
        overview=plots.overview(digest, int(ranking[0])),
        verdict=_verdict(digest, ranking),
        rows="\n".join(_rows(digest, ranking)),
        sigmas=plots.SIGMAS,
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
    standing = {(alert.code, alert.cell): alert for alert in digest.alerts}
    for alert in standing.values():
        if alert.active:
            texts.append(f"cell {alert.cell}: {alert.code.replace('_', ' ')}. {alert.detail}")
    items = "".join(f"<li>{escape(text[0].upper() + text[1:])}</li>" for text in texts)
    return f'<ul class="warnings">{items}</ul>' if texts else "<p>None.</p>"


def _verdict(digest: Digest, ranking: np.ndarray) -> str:
    if digest.cells == 1:
        return ""
    capacity_ah, std_ah = (digest.final(f)[ranking] for f in ("capacity_ah", "capacity_std_ah"))
    median = digest.cells // 2
    gap_ah = capacity_ah[median] - capacity_ah[0]
    clear = gap_ah > plots.SIGMAS * np.hypot(std_ah[0], std_ah[median])
    return (
        f"Cell {ranking[0] + 1} has the least capacity, "
        f"{100 * gap_ah / capacity_ah[median]:.1f} % below the median cell: "
        f"{'beyond' if clear else 'within'} the uncertainty of the two. "
        f"Cell {digest.final('soc').argmin() + 1} ends with the lowest SOC."
    )


def _rows(digest: Digest, ranking: np.ndarray) -> list[str]:
    def figure(value: float, form: str, std: float = np.nan) -> str:
        bound = f" <small>± {plots.SIGMAS * std:{form}}</small>" if np.isfinite(std) else ""
        return f"{value:{form}}{bound}" if np.isfinite(value) else "–"

    last = {field: digest.final(field) for field in digest.fields}
    soc, capacity, residual = (plots.traces(digest, *panel[1:]) for panel in plots.PANELS)
    in_ah = f".{max(0, 3 - int(np.floor(np.log10(digest.cell.capacity_ah))))}f"
    rms_v, rows = digest.rms_error_v, []
    for rank, cell in enumerate(ranking, 1):
        entries = (
            rank,
            f"<b>{cell + 1}</b>",
            figure(last["capacity_ah"][cell], in_ah, last["capacity_std_ah"][cell]),
            capacity[cell],
            figure(100 * last["soc"][cell], ".1f", 100 * last["soc_std"][cell]),
            soc[cell],
            figure(1000 * last["resistance_ohm"][cell], ".3g"),
            figure(1000 * rms_v[cell], ".1f"),
            figure(1000 * digest.largest_error_v[cell], ".0f"),
            residual[cell],
        )
        rows.append(f"<tr>{''.join(f'<td>{entry}</td>' for entry in entries)}</tr>")
    return rows
