"""What is peculiar to a tool's logs: its names, units, sign and markers. One row per tool.

A tool is recognised by its header, and its columns are then known by the names given here alone,
or by the general names if none are given.
All patterns match squashed text (see `names`). A group `pack` tells a file's batteries apart.
"""

import re
from dataclasses import dataclass, field

from cellgraph.storage.logs.names import meanings, squash
from cellgraph.storage.logs.options import choose_pack
from cellgraph.storage.logs.values import number


@dataclass(frozen=True)
class Tool:
    name: str = ""
    marks: tuple[str, ...] = ()  # each is found in the header line
    columns: dict[str, str] = field(default_factory=dict)  # its names, and what `names` calls them
    sign: str | None = None
    note: str = ""  # a warning for all of its logs
    markers: dict[str, tuple[float, ...]] = field(default_factory=dict)  # for "no reading"
    flags_by_sign: bool = False  # a cell's voltage is negative while it is being balanced
    time_of_day: bool = False  # the time starts again at midnight
    stacked: bool = False  # a row of devices stands above the row of names
    adds_currents: bool = False  # each current is that of one of the battery's loads
    # If the first column is above 1, the second is the battery's current and no other is.
    total_if_several: tuple[str, str] | None = None

    def keys(self, names: list[str], namespace: str | None, where: str, given: bool) -> list[str]:
        """Each column's general name, or an empty text. `given`: the user has named the columns."""
        found = [self._match(name) for name in names]
        packs = [match.groupdict().get("pack") if match else None for match, _ in found]
        labels = set(filter(None, packs))
        settled = not labels or (given and len(labels) > 1 and namespace is None)
        chosen = None if settled else choose_pack(where, labels, namespace)
        keys = [
            match.expand(key) if match and pack in (None, "", chosen) else ""
            for (match, key), pack in zip(found, packs, strict=True)
        ]
        if any(map(_is_time, keys)):
            return keys
        # Another logger has taken over the tool's names, and added a time of its own.
        return [key or name * _is_time(name) for key, name in zip(keys, names, strict=True)]

    def by_rows(self, keys: list[str], names: list[str], rows: list[list[str]]) -> list[str]:
        """The keys, once the first rows are known."""
        squashed = [squash(name) for name in names]
        if self.total_if_several and set(self.total_if_several) <= set(squashed):
            count, total = map(squashed.index, self.total_if_several)
            if any(number(row[count], "") > 1 for row in rows):
                keys = ["" if key == "Current (A)" else key for key in keys]
                keys[total] = "Current (A)"
        return keys

    def _match(self, name: str) -> tuple[re.Match[str] | None, str]:
        text = squash(name.split(":")[0] if name.count(":") == 5 else name)  # VESC's key:name:...
        matches = ((re.fullmatch(pattern, text), key) for pattern, key in self.columns.items())
        return next(((match, key) for match, key in matches if match), (None, ""))


def _is_time(name: str) -> bool:
    return any(meaning.role == "time" for meaning in meanings(name))


NO_TOOL = Tool()
_PX4 = r"(?:.*batterystatus(?P<pack>\d*))?"  # as PlotJuggler puts it in front
_BAT = r"(?:data|bat(?P<pack>\d?))?"  # as mavlogdump's JSON and the log viewers put it in front
_DEVICES = r"(?:batterymonitor|systemoverview|solarcharger|vebussystem|gateway)\d"
_ZONE = "(?:utc|africa|america|asia|atlantic|australia|etc|europe|indian|pacific)"
_MONITOR = r"batterymonitor(?P<pack>\d+)"

TOOLS = (
    # Real logs of 2017, in GitHub euw15/NissanLeafSpy_DataCapture.
    Tool(
        "LeafSpy",
        ("packamps", "gids|cpmv|judgmentvalue|cp1cp2"),
        {
            "epochtime": "Unix time",
            "datetime": "Date",
            "packamps": "Current (A)",
            "packvolts": "Voltage (V)",
            r"cp(\d+)": r"Cell \1 (mV)",
            r"packt(\d)c": r"Temp \1 (C)",
        },
        sign="discharge-positive",
        markers={"voltage": (0,)},
        flags_by_sign=True,
    ),
    # BatteryStatus.msg in PX4-Autopilot.
    Tool(
        "PX4",
        (
            "timestamp|batterystatus",
            r"voltagecellv0|voltagefilteredv|batterystatus\d*currenta|currenta.*dischargedmah",
        ),
        {
            "timestamp": "Total time (us)",
            "time": "Time (s)",
            _PX4 + "currenta": "Current (A)",
            _PX4 + "voltagev": "Voltage (V)",
            _PX4 + r"voltagecellv(?P<n>\d+)": r"Cell \g<n> (V)",
            _PX4 + "temperature": "Temperature (C)",
        },
        sign="discharge-positive",
        markers={"current": (-1,), "voltage": (0,)},
    ),
    # AP_BattMonitor's LogStructure.h and AP_BattMonitor_Logging.cpp.
    Tool(
        "ArduPilot",
        (
            r"timeus|timestampms",
            r"currtot|enrgtot|voltrcurr|inst(?:ance)?volt|bat\d?(?:voltr?bat\d?curr|currbat\d?volt)"
            "(?!age|ent)",
        ),
        {
            _BAT + "timeus": "Total time (us)",
            "timestampms": "Total time (ms)",
            "(?:meta)?timestamp": "Unix time",
            _BAT + "inst(?:ance)?": "Instance",
            _BAT + "curr": "Current (A)",
            _BAT + "volt": "Voltage (V)",
            r"v(\d+)": r"Cell \1 (mV)",
            _BAT + "temp": "Temperature (C)",
        },
        sign="discharge-positive",
        markers={"voltage": (0,)},
    ),
    # MAVLink's SYS_STATUS, as mavlogdump takes it from a ground station's telemetry log.
    Tool(
        "MAVLink",
        ("sysstatusvoltagebattery", "sysstatuscurrentbattery"),
        {
            "timestamp": "Unix time",
            "sysstatuscurrentbattery": "Current (10 mA)",
            "sysstatusvoltagebattery": "Voltage (mV)",
        },
        sign="discharge-positive",
        markers={"current": (-1,), "voltage": (0,)},
    ),
    # VESC Tool's own log, and the `key:name:unit:...` form that vesc_pkg's logger writes.
    Tool(
        "VESC Tool",
        ("mstoday|tdaytime", "inputvoltage"),
        {
            "mstoday": "Time (ms)",
            "tday": "Time (s)",
            r"(?:v\d+)?currentin|setupcurrbattery": "Current (A)",
            "currbattery": "I (A)",
            "inputvoltage|vin": "Voltage (V)",
            r"bmsc(\d+)": r"Cell \1 (V)",
            r"bmst(\d+)": r"Temp \1 (C)",
        },
        sign="discharge-positive",
        markers={"time": (-1,), "voltage": (0,)},
        time_of_day=True,
        adds_currents=True,
        total_if_several=("numvescs", "currentinsetup"),
    ),
    # A charger's or an inverter's current is only a part of the battery's.
    Tool(
        "Victron VRM",
        (f"timestamp|^{_DEVICES}", _DEVICES),
        {
            f"(?:timestamp|{_ZONE}).*": "Timestamp",
            _MONITOR + "currenta?": "Current (A)",
            _MONITOR + "voltagev?": "Voltage (V)",
            _MONITOR + "batterytemperaturec?": "Temperature",
            _MONITOR + r"cell(?P<n>\d+)voltagev?": r"Cell \g<n> (V)",
            r"systemoverview\d+(?:battery)?currenta?": "I (A)",
            r"systemoverview\d+(?:battery)?voltagev?": "U (V)",
            r"systemoverview\d+batterypowerw?": "Power (W)",
        },
        stacked=True,
    ),
    # The Orion BMS utility. Its first rows are zeros, until the BMS has answered.
    Tool(
        "Orion BMS",
        (
            "packamperage|packstateofchargesoc|packdischargecurrentlimitdcl|pack[cd]cl"
            "|chargersafety|packsummedvoltage",
            "pack(?:amperage|current)",
        ),
        {
            "time": "Time",
            "pack(?:amperage(?:current)?|current)a?": "Current (A)",
            "pack(?:inst(?:ant)?)?voltagev?": "Voltage (V)",
            "packsummedvoltagev?": "U (V)",
            r"cell(?:voltage)?(\d+)(?:voltage)?v?": r"Cell \1",
            "(?:average|avg)(?:battery)?temp(?:erature)?c?": "Temperature (C)",
            "high(?:est)?(?:battery)?temp(?:erature)?c?": "Temp 1 (C)",
            "low(?:est)?(?:battery)?temp(?:erature)?c?": "Temp 2 (C)",
        },
        sign="discharge-positive",
        markers={"voltage": (0,)},
    ),
    Tool(
        "Airdata",
        ("timemillisecond", "datetimeutc", "batterypercent|voltagecell1|flycstate"),
        sign="discharge-positive",
        markers={"voltage": (0,)},
    ),
    Tool(
        "Soul EV Spy",
        ("systemscanstarttimems", "batterydccurrenta"),
        {
            "systemscanstarttimems": "Unix time",
            "batterydccurrenta": "Current (A)",
            "batterydcv": "Voltage (V)",
            r"batterycellvoltage(\d+)v": r"Cell \1 (V)",
            r"batterymoduletemperature(\d+)c": r"Temp \1 (C)",
        },
        sign="discharge-positive",
        markers={"voltage": (0,)},
    ),
    # Real logs of 2022, in GitHub FurTrader/OKS_BMS_Datalogger_Capacity_Tester.
    Tool(
        "Overkill Solar's capacity tester",
        ("(?<!un)loadedreadingunixtime",),
        {
            "loadedreadingunixtime": "Unix time",
            "current": "Current (A)",
            r"cell(\d+)mv": r"Cell \1 (mV)",
        },
        note="this tester stops the current for each unloaded reading, about 1 s in 11. Those "
        "pauses are counted as loaded, so charge and capacity come out about a tenth too high",
        markers={"voltage": (0,)},
    ),
    # Batrium's page "How to log system data to files".
    Tool(
        "Batrium",
        ("logdate", "logtime", "packamp|shuntamp|shuntcurrent"),
        {
            "logdate": "Date",
            "logtime": "Time",
            "(?:pack|shunt)(?:amps?|current)": "Current (A)",
            "(?:pack|shunt)volt(?:s|age)?": "Voltage (V)",
            r"cell(?:volt(?:age)?)?(\d+)(?:volt(?:age)?)?": r"Cell \1",
            "cellcelsiusmin": "Temp 1 (C)",
            "cellcelsiusmax": "Temp 2 (C)",
        },
    ),
    # `rostopic echo -p` of a sensor_msgs/BatteryState.
    Tool(
        "ROS",
        ("fieldvoltage", "fieldcurrent"),
        {
            "time": "Unix time (ns)",
            "fieldcurrent": "Current (A)",
            "fieldvoltage": "Voltage (V)",
            r"fieldcellvoltage(\d+)": r"Cell \1 (V)",
            "fieldtemperature": "Temperature (C)",
            r"fieldcelltemperature(\d+)": r"Cell \1 temperature (C)",
        },
    ),
)


def recognise(line: str) -> Tool:
    text = squash(line[:10_000])
    return next((one for one in TOOLS if all(re.search(mark, text) for mark in one.marks)), NO_TOOL)
