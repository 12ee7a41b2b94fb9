"""One of the history's tables as CSV, with the date in words first."""

import csv
import io
from collections.abc import Mapping
from datetime import datetime
from pathlib import Path
from typing import Any

from cellgraph.common.files import replacing
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import CELL_COLUMNS, EVENT_COLUMNS, PACK_COLUMNS
from cellgraph.storage.table import as_text

QUERIES = {
    "cells": f"SELECT unix_s, cell, {', '.join(f'cell.{name}' for name in CELL_COLUMNS)} FROM pack "
    "JOIN cell USING (step_s, start_s) WHERE step_s = :step_s AND cell <= cells "
    "ORDER BY start_s, cell",
    "pack": f"SELECT unix_s, {', '.join(PACK_COLUMNS)} FROM pack WHERE step_s = :step_s "
    "ORDER BY start_s",
    "events": f"SELECT {', '.join(EVENT_COLUMNS)} FROM event ORDER BY rowid",
}


def local_date(unix_s: float | None) -> str:
    if unix_s is None:
        return ""
    return datetime.fromtimestamp(unix_s).astimezone().isoformat(" ", "seconds")


def export(histories: Mapping[str, Path], table: str, step_s: int, path: Path) -> int:
    """Returns the number of rows. Where the histories have names, a column `pack` gives them."""
    count = 0
    with replacing(path) as file, io.TextIOWrapper(file, "utf-8", newline="") as text:
        writer = csv.writer(text, lineterminator="\n")
        for index, (name, source) in enumerate(histories.items()):
            with reading(source) as history:
                rows = history.database.execute(QUERIES[table], {"step_s": step_s})
                if not index:
                    columns = [column[0] for column in rows.description]
                    writer.writerow(["date", *["pack"] * bool(name), *columns])
                for row in rows:
                    writer.writerow(
                        [local_date(row[0]), *map(_field, [name] * bool(name) + [*row])]
                    )
                    count += 1
    return count


def _field(value: Any) -> Any:
    if isinstance(value, float):
        return f"{value:.3f}" if value > 1e6 else f"{value:.7g}"
    return as_text(value) if isinstance(value, str) else value
