"""The history's tables, and opening the file. docs/engineer/storage.md has the columns."""

import sqlite3
from pathlib import Path

from cellgraph.common.errors import InputError

APPLICATION_ID = int.from_bytes(b"cell", "big")
VERSION = 1
MINUTES_S, HOUR_S, DAY_S = STEPS_S = (300, 3600, 86_400)
KEPT_DAYS = {MINUTES_S: 31, HOUR_S: 400}  # daily rows stay for ever
KEPT_CELLS = 32  # a larger pack keeps its finer rows for as much less time

# A column that begins with min_ or max_ covers its whole interval, and so does one of `SUMMED`.
# Any other holds the last known value.
ESTIMATED = (
    "soc",
    "soc_std",
    "capacity_ah",
    "capacity_std_ah",
    "resistance_ohm",
    "significantly_weak",
)
MEASURED = ("voltage_v", "temperature_c")
TRUE = ("soc", "capacity_ah")
RANGED = ("soc", "capacity_ah", "resistance_ohm", *MEASURED)
USABLE = ("pack_soc", "usable_capacity_ah")
SUMMED = ("charged_ah", "discharged_ah", "counted_s")
CELL_COLUMNS = (
    *ESTIMATED,
    *MEASURED,
    "min_voltage_v",
    "max_voltage_v",
    *(f"true_{n}" for n in TRUE),
)
PACK_COLUMNS = (
    *(*USABLE, *SUMMED),
    *(f"{end}_{name}" for name in RANGED for end in ("min", "max")),
)
EVENT_COLUMNS = ("unix_s", "time_s", "code", "cell", "state", "detail")

_CREATE = f"""
BEGIN;
CREATE TABLE about (name TEXT PRIMARY KEY, value) WITHOUT ROWID;
CREATE TABLE pack (
    step_s INTEGER, start_s INTEGER, unix_s REAL, cells INTEGER,
    {", ".join(f"{name} REAL" for name in PACK_COLUMNS)},
    PRIMARY KEY (step_s, start_s)
) WITHOUT ROWID;
CREATE TABLE cell (
    step_s INTEGER, start_s INTEGER, cell INTEGER,
    {", ".join(f"{name} REAL" for name in CELL_COLUMNS)},
    PRIMARY KEY (step_s, start_s, cell)
) WITHOUT ROWID;
CREATE TABLE event (unix_s REAL, time_s REAL, code TEXT, cell INTEGER, state TEXT, detail TEXT);
CREATE INDEX event_by_date ON event (unix_s);
PRAGMA application_id = {APPLICATION_ID};
PRAGMA user_version = {VERSION};
COMMIT;
"""


def history_path(state_dir: Path, namespace: str = "") -> Path:
    return state_dir / namespace / "history.sqlite"


def kept_rows(step_s: int, cells: int) -> int:
    days = KEPT_DAYS[step_s] * min(1, KEPT_CELLS / cells)
    return round(max(1, days) * DAY_S / step_s)


def open_to_write(path: Path) -> sqlite3.Connection:
    """With a write-ahead log, a commit needs no sync, and a power cut only undoes the last ones."""
    path.parent.mkdir(parents=True, exist_ok=True)
    database = sqlite3.connect(path)
    try:
        is_new = not _has_tables(database, path)
        database.execute("PRAGMA journal_mode = WAL")
        database.execute("PRAGMA synchronous = NORMAL")
        database.execute("PRAGMA journal_size_limit = 5000000")
        if is_new:
            database.executescript(_CREATE)
    except BaseException:
        database.close()
        raise
    return database


def open_to_read(path: Path) -> sqlite3.Connection:
    if not path.is_file():
        raise InputError(
            f"there is no {path}; a launch with state_dir:=FOLDER keeps one of samples with a date"
        )
    # Without a log beside it nobody is writing, and the reader need not be allowed to make one.
    alone = not Path(f"{path}-wal").exists()
    address = f"{path.absolute().as_uri()}?mode=ro{'&immutable=1' * alone}"
    database = sqlite3.connect(address, uri=True)
    try:
        database.execute("BEGIN")  # all that is read is of one moment
        if not _has_tables(database, path):
            raise InputError(f"{path} is still empty")
    except BaseException:
        database.close()
        raise
    return database


def _has_tables(database: sqlite3.Connection, path: Path) -> bool:
    """Raises `InputError` if they are not tables that this release knows."""
    if not database.execute("SELECT 1 FROM sqlite_master").fetchone():
        return False
    [owner] = database.execute("PRAGMA application_id").fetchone()
    [version] = database.execute("PRAGMA user_version").fetchone()
    if owner != APPLICATION_ID:
        raise InputError(f"{path} is another program's database; move it away")
    if version != VERSION:
        raise InputError(f"{path} has version {version}, and this release reads {VERSION}; upgrade")
    return True
