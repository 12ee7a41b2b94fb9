"""A bank's history: one file for the whole, with a row for each pack, beside the packs' own."""

import math
from contextlib import suppress
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.estimation.bank.answer import bank_health
from cellgraph.estimation.health.facts import Health
from cellgraph.estimation.health.sentences import as_sentence
from cellgraph.storage.history.reader import reading
from cellgraph.storage.history.schema import DAY_S, history_path
from cellgraph.storage.history.stored_health import StoredHealth, stored_health

BANK = "bank"  # its folder, which no pack may be called
SEPARATOR = ","  # between the names in the `about` table's `packs`


def bank_history_path(state_dir: Path, namespace: str = "") -> Path:
    return history_path(state_dir / namespace, BANK)


def stored_packs(state_dir: Path, namespace: str = "") -> list[str]:
    """The names of a bank's packs; none if what ran there last was a single pack."""
    bank_s, names = _last_run(bank_history_path(state_dir, namespace))
    single_s, _ = _last_run(history_path(state_dir, namespace))
    return names.split(SEPARATOR) if names and bank_s >= single_s else []


def is_bank_history(path: Path) -> bool:
    return bool(_last_run(path)[1])


def stored_bank_health(folder: Path) -> tuple[StoredHealth, dict[str, StoredHealth]]:
    """The bank's answer, and that of each pack which has one."""
    with reading(path := bank_history_path(folder)) as history:
        names, dates_s = history.about["packs"].split(SEPARATOR), history.pack(DAY_S)["unix_s"]
        findings = [as_finding(event.detail) for event in history.active() if event.detail]
    if not len(dates_s):
        raise InputError(f"{path} has no estimates yet; they need samples with a date")
    packs, healths = {}, dict.fromkeys(names, Health({}, []))
    for name in names:
        with suppress(InputError):  # the bank's answer names a pack that has none
            packs[name] = stored_health(history_path(folder, name))
            healths[name] = packs[name].health
    return StoredHealth(bank_health(healths, findings), dates_s[-1], len(dates_s)), packs


def as_finding(detail: str) -> str:
    """The detail of a bank's warning, which may be a sentence already."""
    return as_sentence(detail.removesuffix("."))


def _last_run(path: Path) -> tuple[float, str]:
    try:
        with reading(path) as history:
            dates_s = history.pack(DAY_S)["unix_s"]
            return max(dates_s, default=-math.inf), history.about.get("packs", "")
    except InputError:
        return -math.inf, ""
