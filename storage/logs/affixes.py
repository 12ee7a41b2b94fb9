"""Known names inside longer ones, as in `sensor.jk_bms_current` or `cell_voltage_1 (mean)`.

What stands before and after the known name is its affix. The columns of one battery share theirs.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterator

from cellgraph.common.text import excerpt
from cellgraph.storage.logs.names import ANY_UNIT, FLOWS, ONE_WAY, meanings, split_factor
from cellgraph.storage.logs.options import choose_pack

Affix = tuple[str, str]
Group = dict[int, str]  # columns, and the known name in each

_WORD = re.compile(r"[A-Z]?[a-z]+|[A-Z]+(?![a-z])|\d+|[^\W\d_]+")
_SCALED_UNIT = re.compile(r"(?<![A-Za-z])[mk][AVW](?![A-Za-z])")  # one word, despite its capital
_LONGEST = 5  # words in a known name
_OTHER_QUANTITY = re.compile(
    r"\b(?:min|max|(?:min|max)imum|lowest|highest|limit|target|set|setpoint|request\w*|balanc\w*"
    r"|resistance|wire|temp\w*|protect\w*|over\w*|under\w*|(?:dis)?charg(?:e|ing)|delta|diff\w*"
    r"|ocv|open|calibrat\w*|capacity|energy|alarm|heat\w*|mos\w*|fet|starter|aux|(?:soc|soh)$)\b"
)
_OTHER_DEVICE = re.compile(
    r"\b(?:pv|solar|panel|mppt|grid|ac|mains|phase|load|motor|esc|charger|inverter|input|output)\b"
)
_BATTERY = re.compile(r"batt|bms|pack|cell|akku|shunt", re.IGNORECASE)
# As in `gps_timestamp`, but not in `time to go` or `remaining time`.
_ENDS_IN_TIME = re.compile(
    r"(?i)^(?!.*(?:remain|left|charg|delay|estim)).*(?:time|stamp)(?:[\W_]*(?:[mun]?s|local|utc)\W?)?$"
)
_CELL_OF_DEVICE = re.compile(r"(.+[\W_])cell[ _](?:voltage[ _]\d+|\d+[ _]voltage)", re.IGNORECASE)


def _readings(name: str) -> Iterator[tuple[Affix, str]]:
    """Each way to take the name as an affix and a known name, the longest known name last."""
    name = split_factor(name[:200])[0]
    words = [word.lower() for word in _WORD.findall(_SCALED_UNIT.sub(_lower, name))]
    unit = [words.pop()] if len(words) > 1 and words[-1] in ANY_UNIT else []
    for length in range(1, _LONGEST + 1):
        for start in range(len(words) - length + 1):
            known = words[start : start + length]
            affix = " ".join(words[:start]), " ".join(words[start + length :])
            around = " ".join(affix)
            foreign = _OTHER_DEVICE.search(around) and not _BATTERY.search(name)
            if len("".join(known)) < 4 or foreign or _OTHER_QUANTITY.search(around):
                continue
            if meanings(core := " ".join(known + unit)):
                yield affix, core


def _lower(match: re.Match[str]) -> str:
    return match[0].lower()


def _starts(name: str, words: str) -> bool:
    return " ".join(_WORD.findall(name)).lower().startswith(f"{words} ")


def _with(group: Group, role: str, kind: str | None = None) -> frozenset[int]:
    return frozenset(
        index
        for index, core in group.items()
        if any(one.role == role and kind in (None, one.kind) for one in meanings(core))
    )


def _flow(group: Group, flows: tuple[tuple[str, ...], ...] = FLOWS) -> frozenset[int]:
    """The columns that the current would be formed from."""
    for roles in flows:
        if all(columns := [_with(group, role) for role in roles]):
            return frozenset().union(*columns)
    return frozenset()


def _cells(group: Group) -> frozenset[int]:
    cells = _with(group, "voltage", "cell")
    return cells if len(cells) > 1 else frozenset()


def _groups(names: list[str]) -> dict[Affix, Group]:
    groups: dict[Affix, Group] = {("", ""): {}}
    for index, name in enumerate(names):
        for affix, core in _readings(name):
            groups.setdefault(affix, {})[index] = core
    groups["", ""] = {index: name for index, name in enumerate(names) if meanings(name)}
    return groups


def _batteries(groups: dict[Affix, Group], names: list[str]) -> dict[str, Group]:
    """The groups that may be a battery, by their affix. If any has cells, only those count."""
    tells: Callable[[Group], frozenset[int]] = _cells
    if not (found := {affix: group for affix, group in groups.items() if _cells(group)}):
        found = {
            a: group for a, group in groups.items() if _flow(group) and _with(group, "voltage")
        }
        tells = _flow
    fullest: dict[frozenset[int], Affix] = {}
    for affix in sorted(found, key=lambda affix: (len(found[affix]), len("".join(affix)))):
        fullest[tells(found[affix])] = affix
    # `cell 1 status` has the form of a cell's voltage too, but no current has its affix.
    likely = [
        affix
        for columns, affix in fullest.items()
        if _flow(found[affix]) or "volt" in names[min(columns)].lower()
    ]
    return {" ".join(a).strip() or "unnamed": found[a] for a in likely or fullest.values()}


def _with_plain_devices(names: list[str]) -> list[str]:
    """A device may be called `Overkill Solar` or `Energy Storage`: its cells show that it is one.

    Its name is run into one word, which then speaks of no other quantity or device.
    """
    cells = {name: match[1] for name in names if (match := _CELL_OF_DEVICE.fullmatch(name))}
    for prefix, count in Counter(cells.values()).items():
        words = [word.lower() for word in _WORD.findall(prefix)]
        text, is_balancer = " ".join(words), "balancer" in words
        if count < 3 or not (_OTHER_QUANTITY.search(text) or _OTHER_DEVICE.search(text)):
            continue
        if words[-1] == "balancer" or not _OTHER_QUANTITY.search(words[-1]):
            # A balancer's current and temperature are not the battery's.
            own = {n for n in names if n.startswith(prefix) and (n in cells or not is_balancer)}
            names = [f"bms{''.join(words)} {n[len(prefix) :]}" if n in own else n for n in names]
    return names


def _known_by_unit(names: list[str], known: Group) -> Group:
    """The only column in amperes and the only one in volts, if their names say nothing else."""
    found = {}
    for role, unit in (("current", "A"), ("voltage", "V")):
        units = {at: re.search(rf"[(\[](m?{unit})[)\]]$", name) for at, name in enumerate(names)}
        fitting = [(at, match[1]) for at, match in units.items() if match]
        for at, written in fitting if len(fitting) == 1 else ():
            words = " ".join(_WORD.findall(names[at])).lower()
            if not (known.get(at) or _OTHER_QUANTITY.search(words) or _OTHER_DEVICE.search(words)):
                found[at] = f"{role} ({written})"
    return found


def without_affixes(
    names: list[str], namespace: str | None, where: str
) -> tuple[list[str], dict[str, str]]:
    """The known name in each column of one battery, and a note on each role found outside it."""
    shown, groups = names, _groups(names)
    if not any(map(_cells, groups.values())):
        groups = _groups(names := _with_plain_devices(names))
    batteries = _batteries(groups, names)
    label = choose_pack(where, batteries, namespace) if batteries else ""
    own = dict(batteries.get(label, {}))
    plain, notes = groups["", ""], {}
    if _with(plain, "time"):  # the table's own, and not a BMS's uptime
        own = {index: core for index, core in own.items() if not _with({index: core}, "time")}
    for role in ("time", "temperature", "state", "which"):
        if _with(own, role) <= _with(own, role, "ambient"):
            own |= {index: plain[index] for index in _with(plain, role)}
    anywhere = {
        index: plain.get(index) or core
        for index, name in enumerate(names)
        for _, core in [(None, ""), *_readings(name)]
    }
    near = {at: core for at, core in anywhere.items() if _starts(names[at], label)}
    voltages = _with(anywhere, "voltage", "") or _with(plain, "voltage")
    by_unit = _known_by_unit(names, anywhere)
    anywhere |= by_unit
    times = [at for at in sorted(_with(anywhere, "time")) if _ENDS_IN_TIME.search(names[at])]
    for role, present, others in (
        ("time", _with(own, "time"), frozenset(times[:1])),
        (
            "current",
            _flow(own),
            _flow(near) or _flow(anywhere) or _flow(plain, ONE_WAY) or _flow(by_unit),
        ),
        ("voltage", _with(own, "voltage"), voltages or _with(by_unit, "voltage")),
    ):
        if not present and others:
            own |= {index: anywhere[index] for index in others}
            if unsure := sorted(others - plain.keys()):
                listed = " and ".join(excerpt(shown[index]) for index in unsure)
                notes[role] = f"the {role} is taken from {listed}; --column {role}=NAME settles it"
    return [own.get(index, "") for index in range(len(names))], notes


def with_affixed_cells(names: list[str]) -> list[str]:
    """Beside a plain current and voltage, such cells are taps: they count if they add up."""
    unknown = [name if "cell" in name.lower() and not meanings(name) else "" for name in names]
    if sum(map(bool, unknown)) < 2 or _cells(dict(enumerate(names))):
        return names
    batteries = list(_batteries(_groups(unknown), names).values())
    if len(batteries) != 1 or _with(dict(enumerate(names)), "voltage", "tap"):
        return names
    keys = list(names)
    for index in _cells(batteries[0]):
        meaning = next(one for one in meanings(batteries[0][index]) if one.role == "voltage")
        keys[index] = f"tap {meaning.number} {meaning.unit}"
    return keys
