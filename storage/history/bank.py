"""A bank's history: one file for the whole, with a row for each pack, beside the packs' own."""

import math
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import DAY_S, history_path

SEPARATOR = ","  # between the names in the `about` table's `packs`


def bank_history_path(state_dir: Path, namespace: str = "") -> Path:
    return history_path(state_dir / namespace, "bank")  # which no pack may be called


def stored_packs(state_dir: Path, namespace: str = "") -> list[str]:
    """The names of a bank's packs; none if what ran there last was a single pack."""
    bank_s, names = _last_run(bank_history_path(state_dir, namespace))
    single_s, _ = _last_run(history_path(state_dir, namespace))
    return names.split(SEPARATOR) if names and bank_s >= single_s else []


def _last_run(path: Path) -> tuple[float, str]:
    try:
        with reading(path) as history:
            dates_s = history.pack(DAY_S)["unix_s"]
            return max(dates_s, default=-math.inf), history.about.get("packs", "")
    except InputError:
        return -math.inf, ""
