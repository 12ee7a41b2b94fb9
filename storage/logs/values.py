"""Numbers, durations and dates as testers, people and spreadsheets write them."""

import datetime
import math
import re
from collections.abc import Iterable
from functools import lru_cache

from cellgraph.storage.logs.names import FULL_WIDTH, UNITS, squash

_NOISE = str.maketrans("\u2212\u2013", "--", " \t\u00a0\u202f\u2009'’\"=") | FULL_WIDTH
_NUMBER = re.compile(r"([-+]?[.,]?[0-9][0-9.,]{0,60}(?:[eE][-+]?[0-9]{1,4})?)([^0-9:/-]{0,8})")
_GROUPED = {
    mark: re.compile(rf"[-+]?[1-9]\d{{0,2}}(\{mark}\d{{3}})+(\{other}\d*)?")
    for mark, other in (",.", ".,")
}
_CLOCK = re.compile(
    r"(?:(\d{1,6})(?: ?d(?:ays?)?[ ,:]{0,3}|[-.: ](?=\d+:\d+:)))??"
    r"(?:(\d{1,9}):)?(\d{1,9}): ?(\d{1,12}(?:[.,]\d+)?)(?::(\d{3}))? ?([ap]m)?"
)
_STAMP = re.compile(
    r"(?:[a-z]{3,9},? )??(\d{1,4}|[a-z]{3,9})([-/. ])(\d{1,2}|[a-z]{3,9}),?[-/. ] ?(\d{1,4})"
    r"(?:[t _,]+(\d{1,2}):(\d\d)(?::(\d\d?(?:[.,:]\d+)?))? ?([ap]m)?"
    r" ?(z|utc|gmt|[-+]\d\d:?(?:\d\d)?)?)?"
)
_COMPACT = re.compile(r"^(20\d\d)(\d\d)(\d\d)[t_ -]?(\d\d):?(\d\d):?(\d\d)(?!\d)")
_YEAR_LAST = re.compile(r"^(?:[a-z]{3} )?([a-z]{3} \d\d?) ([\d:.]{5,})(?: (\S+))? (\d{4})$")
# Beside an offset: JavaScript's `GMT+0200 (Central European Summer Time)`, Java's `[Europe/Rome]`.
_ZONE_REMARK = re.compile(
    r"(?<=[\dz]) ?(?:\([^()]*\)|\[[\w/+-]*\])$|(?:gmt|utc)(?=[-+]\d{4}\b(?! \d))"
    r"|(?<=[-+]\d{4}) [a-z]{3,5}$"
)
_NAMED_ZONE = re.compile(r"(?:(?<=:\d\d )|(?<=[ap]m ))([a-z]{3,4})$")
# As Java and `date` name them. Any other is read as a time without a zone.
_ZONES = {
    name: offset
    for names, offset in {
        "utc gmt wet": "z", "bst west cet": "+01", "cest eet": "+02", "eest msk": "+03",
        "jst kst": "+09", "aest": "+10", "aedt": "+11", "nzst": "+12", "nzdt": "+13", "edt": "-04",
        "est cdt": "-05", "cst mdt": "-06", "mst pdt": "-07", "pst": "-08",
    }.items()
    for name in names.split()
}  # fmt: skip
_CYRILLIC_UNITS = {"в": "v", "мв": "mv", "а": "a", "ма": "ma", "вт": "w", "с": "", "°с": "c"}
_SPREADSHEET_DAYS = re.compile(r"^1900-01-(\d\d)(?= )")  # a duration of over a day, as a date
_SERIAL_DAY = re.compile(r"[3-6]\d{4}(?= \d\d?:)")  # a spreadsheet's day, beside a time of day
_SERIAL_START = datetime.date(1899, 12, 30)
_GERMAN_MONTHS = {"mrz": "mar", "mai": "may", "okt": "oct", "dez": "dec"}
_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")


def is_number(text: str) -> bool:
    try:
        return math.isfinite(float(text))
    except ValueError:
        return False


def split_number(text: str) -> tuple[str, str]:
    """The digits of a value, and any unit written after them; two empty texts if it is none."""
    text = text.translate(_NOISE)
    if text.endswith("-") or (text.startswith("(") and text.endswith(")")):  # as accountants do
        text = "-" + text.strip("()").removesuffix("-")
    match = _NUMBER.fullmatch(text)
    if not match:
        return "", ""
    suffix = match[2]
    if not suffix.isascii() and not squash(suffix) and any(ord(one) > 0x400 for one in suffix):
        # A word that is no unit: a spreadsheet has made 3.9 the date 3.сен.
        return match[1], _CYRILLIC_UNITS.get(suffix.lower(), "?" * suffix.isalpha())
    return match[1], squash(suffix)


def looks_numeric(text: str) -> bool:
    return bool(split_number(text)[0])


def has_number(fields: list[str], columns: list[int]) -> bool:
    return any(column < len(fields) and looks_numeric(fields[column]) for column in columns)


def decimal_marks(texts: Iterable[str]) -> tuple[set[str], set[str]]:
    """The marks that are surely decimal in these values, and those that may group thousands."""
    sure: set[str] = set()
    unsure: set[str] = set()
    for digits in {split_number(text)[0] for text in set(texts)}:
        if marks := [mark for mark in digits if mark in ".,"]:
            if len(marks) > 1 and len(set(marks)) == 1:
                sure.add("." if marks[0] == "," else ",")
            else:
                (unsure if _GROUPED[marks[-1]].fullmatch(digits) else sure).add(marks[-1])
    return sure, unsure


def number(text: str, grouping: str, role: str = "", unit: str = "") -> float:
    """A value in `unit`, or NaN. `grouping` is the mark, if any, that separates thousands."""
    digits, suffix = split_number(text)
    if grouping and _GROUPED[grouping].fullmatch(digits):
        digits = digits.replace(grouping, "")
    try:
        value = float(digits.replace(",", "."))
    except ValueError:
        return math.nan
    if not suffix or suffix == unit:
        return value
    scales = {} if role == "temperature" else UNITS.get(role, {})
    return value * scales.get(suffix, math.nan) / scales.get(unit, 1)


def _hours(hours: int, half: str | None) -> int:
    return hours % 12 + 12 * (half == "pm") if half else hours


def duration(text: str, unit_s: float = 1) -> float:
    """Seconds in `1d 2:03:04.5`, `2:03:04:500` or `2:03 PM`; `2:03` ends in `unit_s`."""
    match = _CLOCK.fullmatch(_SPREADSHEET_DAYS.sub(r"\1", text.strip(" \t\"'=:").lower()))
    if not match:
        return math.nan
    days, hours, minutes, last, milliseconds, half = match.groups()
    seconds = float(last.replace(",", ".")) + int(milliseconds or 0) / 1000
    if hours is None and (half or unit_s >= 60):
        hours, minutes, seconds = minutes, 0, seconds * 60
    return (
        int(days or 0) * 86400 + _hours(int(hours or 0), half) * 3600 + int(minutes) * 60 + seconds
    )


def _year_first(match: re.Match[str]) -> str:
    """C's and Java's `Fri Jun 14 12:00:50 EDT 2024`."""
    day, time, zone, year = match.groups("")
    return f"{day} {year} {time}{zone[3:] if zone[3:4] in ('+', '-') else _ZONES.get(zone, '')}"


def _match_stamp(text: str) -> re.Match[str] | None:
    text = " ".join(text.strip(" \t\"'=").lower().split())
    if match := _STAMP.fullmatch(text):
        return match
    text = _NAMED_ZONE.sub(lambda zone: _ZONES.get(zone[1], ""), _ZONE_REMARK.sub("", text))
    if serial := _SERIAL_DAY.match(text):
        text = f"{_SERIAL_START + datetime.timedelta(int(serial[0]))}{text[5:]}"
    return _STAMP.fullmatch(_YEAR_LAST.sub(_year_first, _COMPACT.sub(r"\1-\2-\3 \4:\5:\6", text)))


def has_zone(text: str) -> bool:
    return bool((match := _match_stamp(text)) and match[9])


def stamp(text: str) -> tuple[dict[str, int], float] | None:
    """The day number under each date order that fits, and the seconds into that day in UTC."""
    match = _match_stamp(text)
    if not match or not (days := _days(*match.groups()[:4])):
        return None
    hours, minutes, seconds, half, zone = match.groups()[4:]
    time_s = _hours(int(hours or 0), half) * 3600 + int(minutes or 0) * 60
    if zone and zone[0] in "+-":
        digits = zone[1:].replace(":", "")
        time_s -= int(zone[0] + "1") * (int(digits[:2]) * 3600 + int(digits[2:] or 0) * 60)
    return days, time_s + float(re.sub("[,:]", ".", seconds or "0"))


@lru_cache(maxsize=64)
def _days(first: str, mark: str, second: str, third: str) -> dict[str, int]:
    if first.isdigit() and len(first) > 2:
        orders = dict.fromkeys(("dmy", "mdy"), (first, second, third))
    elif first.isalpha():
        orders = dict.fromkeys(("dmy", "mdy"), (third, first, second))
    elif second.isalpha() or mark == ".":
        orders = dict.fromkeys(("dmy", "mdy"), (third, second, first))
    else:
        orders = {"dmy": (third, second, first), "mdy": (third, first, second)}
    days = {}
    for order, (year, month, day) in orders.items():
        try:
            name = _GERMAN_MONTHS.get(month[:3], month[:3])
            index = int(month) if month.isdigit() else _MONTHS.index(name) + 1
            date = datetime.date(int(year) + 2000 * (len(year) <= 2), index, int(day))
        except ValueError:
            continue
        days[order] = date.toordinal()
    return days
