"""Whether a table's rows take turns: between batteries, or between one battery's sensors."""

import re
from collections.abc import Callable
from itertools import pairwise

from cellgraph.storage.logs.names import meanings, squash
from cellgraph.storage.logs.values import has_number

BLANKS = ("", "null", "undefined", "nan")  # what stands in a sparse table between readings
# These may as well hold a reading or a record's number, so their labels must take turns.
_MAY_NAME_A_PACK = re.compile(
    "(?:pack|bms|batt(?:ery)?|bank|string|module|rack|slave|node|unit|source|sensor)?"
    "(?:id|name|no|number|index|addr|topic|serial|sn|mac|location)?"
)
_MOST_PACKS = 16
_INFLUX_SERIES = "_measurement"


def find_pack_column(
    names: list[str], keys: list[str], values: Callable[[int], list[str]]
) -> int | None:
    """The column that says which battery a row is of."""
    for index, key in enumerate(keys):
        is_label = any((one.role, one.kind) == ("which", "pack") for one in meanings(key))
        labels = values(index) if is_label or names[index] == _INFLUX_SERIES else []
        if 0 < len(set(labels)) <= max(len(labels) / 2, 2):
            return index
    for index, key in enumerate(map(squash, names)):
        if key and _MAY_NAME_A_PACK.fullmatch(key) and _take_turns(values(index)):
            return index
    return None


def _take_turns(labels: list[str]) -> bool:
    changes = sum(before != now for before, now in pairwise(labels))
    few = len(set(labels)) <= min(len(labels) / 2, _MOST_PACKS)
    measured = any(re.fullmatch(r"\W?\d+[.,]\d+\D*", label) for label in set(labels))
    return few and changes > len(labels) / 2 and not measured


def is_sparse(
    rows: list[list[str]], complete: int, keys: list[str], found: dict[str, list[int]]
) -> bool:
    """Whether rows are often without a current, and not for one outage only.

    They are those of other sensors, or the empty windows of a query that is finer than the data.
    """
    if complete == len(rows) or "voltage" not in found:
        return False
    currents = found["current"]
    if not any(has_number(row, currents) for row in rows):
        return False
    blank = [all("".join(row[at : at + 1]).lower() in BLANKS for at in currents) for row in rows]
    others = [row for empty, row in zip(blank, rows, strict=True) if empty]
    if any(one.role in ("step", "state") for key in keys for one in meanings(key)):
        lacking = sum(has_number(row, found["voltage"]) for row in others)  # not a step's summary
    else:
        lacking = sum(len(row) > max(*currents, *found["time"]) for row in others)
    runs = sum(now and not before for before, now in pairwise([False, *blank]))
    return lacking > complete / 4 and (runs > 2 or not complete or lacking > 2 + 50 * complete)
