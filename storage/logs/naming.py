"""Which columns of a header have a role: by the general names, a tool's, or the user's."""

import re
from dataclasses import dataclass, field
from fnmatch import fnmatchcase

from cellgraph.storage.logs.affixes import without_affixes
from cellgraph.storage.logs.names import FLOWS, ONE_WAY, meanings, squash
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.tools import NO_TOOL, Tool

REQUIRED = ("time", "current", "voltage")


@dataclass
class Naming:
    keys: list[str]  # for each column, the name by which its meaning is looked up
    tool: Tool = NO_TOOL
    notes: list[str] = field(default_factory=list)  # warnings


def name_columns(
    names: list[str], options: LogOptions, where: str, loose: bool, tool: Tool = NO_TOOL
) -> Naming:
    """With `loose`, known names are also looked for inside longer ones."""
    notes = [tool.note] * bool(tool.note)
    if tool.columns:
        return Naming(tool.keys(names, options.namespace, where, _are_given(options)), tool, notes)
    if not loose or _are_given(options):
        return Naming(list(names), tool, notes)
    keys, doubts = without_affixes(names, options.namespace, where)
    notes += [doubt for role, doubt in doubts.items() if role not in options.columns]
    return Naming(keys, tool, notes)


def _are_given(options: LogOptions) -> bool:
    return "voltage" in options.columns and bool({"current", "power"} & options.columns.keys())


def named(names: list[str], wanted: str) -> list[int]:
    """The columns that a user's `--column` value stands for; none if any part is not there."""
    folded = [name.casefold() for name in names]
    if (wanted := wanted.strip().casefold()) in folded:
        return [folded.index(wanted)]
    if "," in wanted:
        parts = [named(names, part) for part in wanted.split(",")]
        return [column for part in parts for column in part] if all(parts) else []
    if span := re.fullmatch(r"([1-9]\d{0,5})(?:-(\d{1,6}))?", wanted):
        first, last = int(span[1]), int(span[2] or span[1])
        return list(range(first - 1, last)) if last <= len(names) else []
    if "*" in wanted:
        pattern = wanted.replace("[", "[[]")
        return [column for column, name in enumerate(folded) if fnmatchcase(name, pattern)]
    key = squash(wanted)
    return [column for column, name in enumerate(names) if key and squash(name) == key][:1]


def required_columns(
    names: list[str],
    options: LogOptions,
    needs: tuple[str, ...] = REQUIRED,
    keys: list[str] | None = None,
    loose: bool = False,
) -> dict[str, list[int]]:
    """The candidates for each needed role that has any.

    With `loose`, the current's are whichever columns it can be formed from.
    """
    found: dict[str, list[int]] = {}
    for column, key in enumerate(names if keys is None else keys):
        for meaning in meanings(key) if not key[:1].isdigit() else ():
            found.setdefault(meaning.role, []).append(column)
    for role, wanted in options.columns.items():
        found[role] = named(names, wanted)
    if "power" in options.columns:
        found["current"] = found["power"]
    elif loose and "voltage" in needs and options.columns.get("current", "none") == "none":
        roles = next((roles for roles in FLOWS + ONE_WAY if all(map(found.get, roles))), ())
        found["current"] = [column for role in roles for column in found[role]]
    return {role: found[role] for role in needs if found.get(role)}
