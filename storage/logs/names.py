"""The one table of column names and units. A new maker's export is a few more words here.

Names are compared squashed: lower case, letters and digits only. So `Test Time (s)`,
`test_time_s` and `Test Time / s` are all `testtime` with the unit `s`.
"""

import re
from dataclasses import dataclass
from functools import lru_cache


def _spellings(scales: dict[str, float]) -> dict[str, float]:
    return {word: scale for words, scale in scales.items() for word in words.split()}


_CURRENT = _spellings(
    {"a amp amps ampere amperes": 1, "ma mamp mamps milliamp milliamps milliampere": 1e-3}
    | {"ua uamps microampere": 1e-6, "na": 1e-9, "ka": 1e3}
)
_POWER = _spellings({"w watt watts": 1, "kw": 1e3, "mw": 1e-3})
_CHARGE = _spellings(
    {"ah ahr amphr amphours amperehour": 1, "mah mahr mamphr": 1e-3, "uah uamphr": 1e-6}
)
# Each unit's size in s, A, W, V, K, m/s and Ah. A clock's is that of its last field.
UNITS: dict[str, dict[str, float]] = {
    "time": _spellings(
        {"s sec secs second seconds hms hmins hmmss hhmmss mmss dhhmmss": 1}
        | {"hminsms hmsms hmmssms hhmmssms hhmmsssss hhmmssfff hoursinhhmmssxxx": 1}
        | {"sek sekunden": 1, "minuten": 60, "std stunden": 3600}
        | {"ms msec millis millisecond milliseconds": 1e-3, "us micros": 1e-6, "ns": 1e-9}
        | {"min mins minute minutes hmm hhmm": 60, "h hr hrs hour hours": 3600, "d day days": 86400}
    ),
    **dict.fromkeys(("current", "current_in", "current_out"), _CURRENT),
    **dict.fromkeys(("power", "power_in", "power_out"), _POWER),
    "bleed": _CURRENT,
    "voltage": _spellings(
        {"v volt volts vdc": 1, "mv mvolts millivolt millivolts": 1e-3, "uv": 1e-6}
    ),
    "temperature": _spellings(
        {"c degc oc celsius degreec degreesc degreecelsius k kelvin": 1}
        | {"f degf fahrenheit": 5 / 9}
    ),
    "speed": _spellings({"mps ms": 1, "kmh kph": 1 / 3.6, "mph": 0.44704}),
    "ah": _CHARGE,
    "charged": _CHARGE,
    "discharged": _CHARGE,
}
ANY_UNIT = {unit for units in UNITS.values() for unit in units}
# What a current can be formed from, the best first.
FLOWS: tuple[tuple[str, ...], ...] = (
    ("current",),
    ("current_in", "current_out"),
    ("power",),
    ("power_in", "power_out"),
)
ONE_WAY: tuple[tuple[str, ...], ...] = (("current_out",), ("current_in",))  # failing all of those
FREEZING = _spellings({"k kelvin": 273.15, "f degf fahrenheit": 32})

_OF = "(?:battery|batt|bat|pack|cell|module|string|terminal|measured|actual|total|bms)"
_TEMP = "(?:temperature|temperatura?|temp|温度|溫度)"
_VOLT = "(?:voltage|volts?|spannung|tensione?|voltaje|电压)"
_CELL = "(?:cells?|zelle|cellule|celda|cella)"
_WHOLE = f"{_OF}?(?:voltage|potential|spannung|tensione?|voltaje|电压|電圧|電壓)(?:measured)?"
_IN = "(?:charge|charging|chg|lade|充电)"
_OUT = "(?:discharge|discharging|dischg|dchg|dsg|entlade|放电)"
_AMPS, _WATTS = "(?:current|curr|amps|strom|电流)", "(?:power|watts|leistung|功率)"
_CELLS = "(?:battery|batt|bat|akku|pack|cells?|module|surface)"
_MEAN = "(?:average|avg|mean)"
_EXTREME = "(?:high(?:est)?|low(?:est)?|max(?:imum)?|min(?:imum)?)"
_AIR = "(?:ambient|amb|chamber|ev|env|environment|room|环境)"
_N = r"(?P<n>[a-h]?\d{1,6})"

# Role, kind, names. Within a role, the first row that a log matches is used.
NAMES = (
    ("time", "total", "(?:test|total|cumulative|prog|program|run|elapsed|accumulated)time"),
    ("time", "total", "programduration|elapsed|uptime|timeelapsed|test(?=.)"),
    ("time", "total", "总时间|测试时间|prog(?:r|ramm)?zeit|programmdauer|testzeit|gesamtzeit"),
    ("time", "", "time|zeit|temps|tiempo|tempo|时间|時間|(?:sample|log)time"),
    ("time", "step", "(?:relative|rel|record)time|相对时间"),
    ("time", "", "(?=sec|milli|micros|minutes|hours|ms$)"),
    ("time", "step", "(?:step|state|work)time|stepduration|tstep|step(?=sec|min)"),
    ("time", "step", "schritt(?:zeit|dauer)|工步时间"),
    ("time", "stamp", "date(?:and)?time(?:isostring|utc)?|timestamp(?:utc)?|timeutc|zeitstempel"),
    (
        "time",
        "stamp",
        "(?:dpt|real|absolute|system|unix|epoch|local|device|gps)time|epoch|unix|绝对时间|uhrzeit",
    ),
    ("time", "stamp", "(?:log|record)?date|datum|日期|dpt"),
    ("time", "", "t|duration"),
    (
        "time",
        "stamp",
        "last(?:changed|updated)(?:ts)?|(?:created|recorded)at|timestamps|时间戳|日期时间",
    ),
    ("time", "stamp", "(?:unix|epoch)timestamp|horodatage|fecha(?:y?hora)?"),
    ("current", "", f"{_OF}?(?:current|strom|courant|intensite|corri?ente|电流|電流)(?:measured)?"),
    ("current", "", f"cur|curr|i{_OF}?|{_OF}i|{_OF}?(?=[mu]?amp|m?a$|milliamp)"),
    ("current", "", f"{_OF}{{0,2}}(?:dc|net|shunt)?(?:current|curr|amperage)|总电流|电池电流"),
    ("current_in", "", f"{_OF}?(?:{_IN}{_AMPS}|{_AMPS}(?:{_IN}|in))"),
    ("current_out", "", f"{_OF}?(?:{_OUT}{_AMPS}|{_AMPS}(?:{_OUT}|out))"),
    ("power", "", f"{_OF}{{0,2}}(?:dc|net)?{_WATTS}|p{_OF}|p(?=k?w$)"),
    ("power_in", "", f"{_OF}?(?:{_IN}{_WATTS}|{_WATTS}(?:{_IN}|in)|p{_IN})"),
    ("power_out", "", f"{_OF}?(?:{_OUT}{_WATTS}|{_WATTS}(?:{_OUT}|out)|p{_OUT})"),
    ("voltage", "cell", f"{_CELL}{_N}{_VOLT}?|(?:cell{_VOLT}|cellv|[vu]cell){_N}"),
    (
        "voltage",
        "cell",
        f"{_OF}?(?:cells?{_N}{_VOLT}?|(?:cell(?:{_VOLT}s?|vol)|{_VOLT}{_CELL}){_N})",
    ),
    ("voltage", "cell", f"(?:单体|电芯|单节)(?:电压{_N}|{_N}(?:电压)?)|zell(?:en)?spannung{_N}"),
    ("voltage", "", f"{_WHOLE}|ecell"),
    ("voltage", "", f"eweece|vol|[uv]{_OF}?|{_OF}?(?=m?v$|m?volts?$|millivolt)"),
    ("voltage", "", "ewe|busvoltage|vbus|vfas|rxbt"),
    ("voltage", "", f"{_OF}{{0,2}}(?:dc|sum)?{_VOLT}|总电压|总压|电池电压|gesamtspannung"),
    ("voltage", "tap", f"(?:aux)?(?:{_VOLT}s?|v|u|c|cv|vc|tap){_N}|{_OF}[uv]{_N}"),
    ("temperature", "cell", f"cells?{_N}(?:{_TEMP}|t|(?=c$|degc$))|(?:cell{_TEMP}|tcell){_N}"),
    ("temperature", "", f"{_MEAN}?(?:{_CELLS}{_MEAN}?{_TEMP}|{_TEMP}{_CELLS}){_MEAN}?|t{_CELLS}"),
    ("temperature", "", f"{_OF}?{_CELLS}{_TEMP}(?:s|sensor|t)?{_N}|{_CELLS}{_N}{_TEMP}|电池温度"),
    ("temperature", "", f"{_OF}?{_TEMP}(?:{_OF}|measured)?|t{_OF}"),
    ("temperature", "", f"(?:{_OF}|surface|aux|log)?{_TEMP}t?{_N}|(?:t|ntc|thermocouple){_N}"),
    ("temperature", "", f"(?:{_OF}|单体|电芯|电池)?(?:{_TEMP}(?:s|sensor)?|t){_N}"),
    ("temperature", "", f"aux{_TEMP}|(?:aux)?{_TEMP}c{_N}|aux(?:ch|iliarychannel)tu{_N}t|t"),
    ("temperature", "", f"{_MEAN}{_TEMP}|{_TEMP}{_MEAN}"),
    ("temperature", "", f"{_OF}?(?:{_EXTREME}{_CELLS}?{_TEMP}|{_TEMP}{_EXTREME})|最[高低]温度"),
    ("temperature", "ambient", f"{_AIR}{_TEMP}|{_TEMP}{_AIR}|tenv|tamb"),
    ("temperature", "aux", f"(?:aux|mem){_N}"),  # if its unit, or the next column, says so
    ("charged", "", "(?:charge|charging|chg)(?:capacity|cap)|qcharge|ahcha|amphourscharge"),
    ("discharged", "", "(?:discharge|discharging|dchg)(?:capacity|cap)|qdischarge|ahdch"),
    ("charged", "", "capacitancechg|capchg|ahlad|充电容量"),
    ("discharged", "", "amphoursdischarge|capacitancedchg|capdchg|ahela|放电容量"),
    ("ah", "", "ah|ahaccu|ahakku|qqo|netcapacity"),
    ("ah", "doubtful", "capacity|cap|容量|ahstep|amphours|(?=[mu]?amphr$|mah$)"),
    ("speed", "", "(?:vehicle|target)?(?:speed|velocity)"),
    ("bleed", "cell", f"cell{_N}bleed"),
    ("state", "", "state|status|md|mode|command|step(?:type1?|name|state|mode)|direction"),
    ("state", "", "zustand|状态|工步类型"),
    ("which", "pack", "inst|instance|(?:pack|bms|battery|device)(?:id|name|address)|device|host"),
    ("which", "pack", "address|tags|serialnumber|(?:pack|bms)(?:no|number|index|addr)"),
    ("which", "", "(?:cell|channel|battery)(?:id|number|no)?|cellindex"),
    ("step", "", "step(?:index|id|number)?|steps|cycle(?:index|id|number|count)?|cyc|ns"),
    ("step", "", "schritt(?:nr)?|zyklus|工步号|步次|循环号?"),
    ("record", "", "datapoint|rec|record(?:id|index|number)?|记录序号|数据序号"),
)

_DISCHARGE = re.compile(r"disch|dch|dsg|entlad|放电|^(dis|ela|d|dcc|dcv|c[cvpr]d|ccdc)$")
_CHARGE_STATE = re.compile(r"charg|chg|chrg|^laden|充电|^(cha|lad|c|c[cvp]c|ccv)$")
_SWITCHES = re.compile(r"(?<![a-z])(?:on|off|enabled?|disabled?|allowed|mos|fet)\b|(?:mos|fet)\b")
_BOTH = re.compile(r"(?<!dis)charg.*discharg|discharg.*(?<!dis)charg")
# A micro sign, also as wrong code pages leave it. Dropping it would turn microamps into amps.
_MICRO = re.compile(r"[µμ]|¦ì|î¼|(?:[?\ufffd]+|ï¿½)(?=[av]h?\b)")
_FACTOR = re.compile(
    r"(?<![^(\[]) ?(?P<step>0[.,]0*[1-9]\d*|10+(?= ?m)) ?(?=(?:m?[avw]|°?c|℃) ?(?:[)\]]|$))"
    r"|(?<=[ _(\[])(?P<centi>(?-i:c(?=[AV][)\]]?$)))"
    r"|(?<![a-z\d])[x×*] ?10+(?=[)\]]?$)|(?<=[avw]) ?[x×*/] ?10+(?=[)\]])",
    re.IGNORECASE,
)
FULL_WIDTH = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # as East Asian keyboards type


@dataclass(frozen=True)
class Meaning:
    role: str
    kind: str
    rank: float  # lower is better
    unit: str  # "" if the name gives none
    number: str  # of a cell or a sensor


def squash(text: str) -> str:
    text = _MICRO.sub("u", text.translate(FULL_WIDTH).lower()).replace("℃", "c").replace("℉", "f")
    text = text.replace("é", "e").replace("ó", "o")  # others are mostly a mangled degree sign
    return re.sub("[^a-z0-9\u4e00-\u9fff]", "", text)


def split_factor(name: str) -> tuple[str, float]:
    """The name without the factor in its unit, as in `Current (10 mA)`, and that factor.

    It is NaN for `x10`, which some write for tenths and others for tens.
    """
    if not (match := _FACTOR.search(name)):
        return name, 1.0
    factor = 0.01 if match["centi"] else float((match["step"] or "nan").replace(",", "."))
    return name[: match.start()] + name[match.end() :], factor


def _pattern(role: str, names: str) -> re.Pattern[str]:
    units = "|".join(UNITS.get(role, ()))
    names = names.replace("?P<n>", "")
    return re.compile(f"(?:{names})(?:(?:in)?(?P<unit>{units}))?")


_PATTERNS = [(role, kind, _pattern(role, names)) for role, kind, names in NAMES]


@lru_cache(maxsize=4096)
def meanings(name: str) -> tuple[Meaning, ...]:
    """What a column of this name may hold, at most once per role."""
    is_name = len(name) < 100 and "|" not in name  # |I| is an amplitude
    key = squash(split_factor(name)[0]) if is_name else ""
    found: dict[str, Meaning] = {}
    for rank, (role, kind, pattern) in enumerate(_PATTERNS if key else ()):
        if role not in found and (match := pattern.fullmatch(key)):
            number = next((group for group in match.groups()[:-1] if group), "")
            second = "<" in name or (name, role) == ("T", "time")  # <I> beside I, T beside t
            found[role] = Meaning(role, kind, rank + second / 2, match["unit"] or "", number)
    return tuple(found.values())


def unit_in(name: str, role: str) -> str:
    """The unit that ends a name which the table does not know."""
    last = squash(re.split(r"[\s(\[{/#,_]+", split_factor(name)[0].strip(" )]}"))[-1])
    return last if last in UNITS.get(role, ()) else ""


@lru_cache(maxsize=256)
def direction(state: str) -> int:
    """1 for a word that means charging, -1 for discharging, else 0, as for a switch's state."""
    key = squash(state[:60])
    if key.startswith("no") or _BOTH.search(key) or _SWITCHES.search(state[:60].lower()):
        return 0
    return -1 if _DISCHARGE.search(key) else 1 if _CHARGE_STATE.search(key) else 0
