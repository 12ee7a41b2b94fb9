"""Tables with a row for each reading, rewritten with a row for each sample.

In a long table one column names the sensor and one holds its value. In a sparse table each sensor
has a column, which is empty in the rows of the others.
"""

import math
import re
from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, replace
from itertools import islice
from unicodedata import normalize

import numpy as np

from cellgraph.common.dates import UNIX_S
from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.base import Tally
from cellgraph.storage.logs.dates import StampReader
from cellgraph.storage.logs.header import Header, missing_columns, table_of
from cellgraph.storage.logs.held import Reading, Readings
from cellgraph.storage.logs.interleaving import BLANKS
from cellgraph.storage.logs.layout import Layout
from cellgraph.storage.logs.lines import Block, Blocks, Dialect, as_blocks, dialects, filled_lines
from cellgraph.storage.logs.names import ANY_UNIT, UNITS, meanings, squash
from cellgraph.storage.logs.naming import REQUIRED, Naming, name_columns, required_columns
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.spool import Spool
from cellgraph.storage.logs.time_column import TimeColumn
from cellgraph.storage.logs.time_unit import epoch_unit
from cellgraph.storage.logs.values import is_number, looks_numeric, number, stamp

Source = Callable[[], Blocks]
_VALUE = re.compile("value|state|val|reading|mean|last|wert")
_SENSOR = re.compile(
    "entity(?:id)?|statisticid|field|name|metric|series|sensor(?:id|name)?|topic|key|signal"
    "|parameter|tags?|variable|channel|measurement|item|quantity|pid"
)
_NO_LABEL = re.compile("|result|table|start|stop|domain|id|index|.*time.*|date|last.+|friendly.*")
_DEVICE = re.compile("(?:device|host|battery|pack|bms|cell)(?:id|name|number|index)?")
_UNIT = re.compile("units?|unitofmeasurement")
_HEADER_LINES = 30


@dataclass(frozen=True)
class _Columns:
    """Where a long table keeps what."""

    names: list[str]
    dialect: Dialect
    time: int
    value: int
    labels: list[int]

    def sensor(self, labels: tuple[str, ...]) -> tuple[str, str]:
        """The name and unit of the series that has these labels."""
        pairs: list[tuple[str, str]] = []
        for index, text in zip(self.labels, labels, strict=True):
            key = squash(self.names[index])
            pairs += re.findall("([^,=]+)=([^,]*)", text) if key == "tags" else [(key, text)]
        words, unit = [], ""
        last = {"measurement": 1, "entityid": 2, "cell": 3, "field": 4}
        for key, text in sorted(pairs, key=lambda pair: last.get(squash(pair[0]), 0)):
            # Home Assistant names InfluxDB's measurement after the unit, and its field `value`.
            if _UNIT.fullmatch(key) or (
                key in ("measurement", "name") and squash(text) in ANY_UNIT
            ):
                unit = text
            elif text and not _VALUE.fullmatch(text):
                words.append(
                    f"{'cell' if 'cell' in key else key} {text}" if text.isdigit() else text
                )
        return " ".join(words), unit


def _long_header(line: str) -> _Columns | None:
    for dialect in dialects(line):
        names = dialect.fields(line)
        keys = [squash(name) for name in names]
        times = [
            (one.rank, at) for at, name in enumerate(names) for one in meanings(name)
            if one.role == "time"
        ]  # fmt: skip
        values = [at for at, key in enumerate(keys) if _VALUE.fullmatch(key)]
        if times and values and any(map(_SENSOR.fullmatch, keys)):
            time, value = min(times)[1], keys.index("value") if "value" in keys else values[0]
            tagged = "field" in keys  # InfluxDB's other columns are tags
            labels = [
                at
                for at, key in enumerate(keys)
                if at not in (time, value)
                and (
                    any(kind.fullmatch(key) for kind in (_SENSOR, _DEVICE, _UNIT))
                    or (tagged and not _NO_LABEL.fullmatch(key))
                )
            ]
            return _Columns(names, dialect, time, value, labels)
    return None


def _long_rows(
    blocks: Source, start: int, columns: _Columns, tally: Tally
) -> Iterator[tuple[int, _Columns, list[str]]]:
    """InfluxDB writes a new header wherever the tags change."""
    with closing(blocks()) as source:
        for at, line in filled_lines(source):
            if at <= start or line.lstrip('"').startswith("#"):
                continue
            fields = columns.dialect.fields(line)
            if columns.names[columns.value] in fields and (header := _long_header(line)):
                columns = header
            elif len(fields) <= max(columns.time, columns.value, *columns.labels):
                tally.add("skipped {} with too few fields", [at], excerpt(line))
            elif any(fields[len(columns.names) :]):
                tally.add("skipped {} with more fields than the header", [at], excerpt(line))
            else:
                yield at, columns, fields


def open_long(file: str, blocks: Source, options: LogOptions) -> tuple[Header, Source] | None:
    """The samples of a long table, or None if this is no such table."""
    with closing(blocks()) as source:
        found = (
            (at, _long_header(line)) for at, line in islice(filled_lines(source), _HEADER_LINES)
        )
        start, columns = next(((at, one) for at, one in found if one), (0, None))
    if columns is None:
        return None
    tally, time_name = Tally(), columns.names[columns.time]

    def times() -> Iterator[str]:
        return (row[one.time] for _, one, row in _long_rows(blocks, start, columns, Tally()))

    seconds = _time_reader(file, time_name, times, options)
    sensors: dict[str, tuple[int, str, str]] = {}  # by their words: the column, name and unit
    numeric: set[int] = set()
    known: dict[tuple[str, ...], int] = {}

    def read() -> Iterator[Reading]:
        current = columns
        for at, one, row in _long_rows(blocks, start, columns, tally):
            if one is not current:
                current = one
                known.clear()
            labels = tuple(row[index] for index in one.labels)
            if (column := known.get(labels)) is None:
                name, unit = one.sensor(labels)
                key = " ".join(re.findall(r"[^\W_]+", normalize("NFKC", f"{name} {unit}").lower()))
                column = known[labels] = sensors.setdefault(key, (len(sensors) + 1, name, unit))[0]
                if len(sensors) > 10_000:
                    raise InputError(f"{file}:{at}: over 10,000 sensors; export the battery's")
            if math.isnan(time_s := seconds(row[one.time])):
                tally.add("skipped {} without a readable time", [at], excerpt(row[one.time]))
            elif value := row[one.value]:  # an empty one is a window without a reading
                if is_number(value) or looks_numeric(value):
                    numeric.add(column)
                    yield time_s, column, value
                else:  # such as `unavailable`
                    yield time_s, column, ""

    with closing(Readings(read(), file)) as readings:
        names = [time_name, *(name * (at in numeric) for at, name, _ in sensors.values())]
        units = ["", *(unit for _, _, unit in sensors.values())]
        naming = name_columns(["Time", *names[1:]], options, file, loose=True)
        changes = squash(time_name).startswith(("lastchanged", "lastupdated"))
        naming.notes.extend(tally.sentences())
        return _assemble(file, readings, 0, names, units, naming, options, changes)


def open_sparse(header: Header, blocks: Source, options: LogOptions) -> tuple[Header, Source]:
    layout, tally = Layout(header, options), Tally()
    time = TimeColumn(layout)
    places = time.stamp_columns if time.form == "stamp" else [time.column.index]
    used = sorted(
        {one.index for role in UNITS if role != "time" for one in layout.found.get(role, [])}
    )

    def rows() -> Iterator[tuple[int, str, list[str]]]:
        with closing(blocks()) as source:
            for at, line in filled_lines(source):
                if at >= header.start and (fields := header.dialect.fields(line)) != header.names:
                    fields += [""] * (len(header.names) - len(fields))
                    yield at, " ".join(fields[place] for place in places), fields

    seconds: Callable[[str], float] = time.clock_seconds if time.form == "clock" else time.seconds
    if time.form == "stamp":
        stamps = StampReader(header.file, options.date_order, time.zone)
        seconds = _stamp_seconds(stamps, (text for _, text, _ in rows()))

    def read() -> Iterator[Reading]:
        for at, text, fields in rows():
            if any(fields[len(header.names) :]):
                tally.add("skipped {} with more fields than the header", [at])
            elif math.isnan(time_s := seconds(text)):
                tally.add("skipped {} without a readable time", [at], excerpt(text))
            else:
                yield from ((time_s, c, fields[c]) for c in used if fields[c].lower() not in BLANKS)

    with closing(Readings(read(), header.file)) as readings:
        notes = [*header.notes, *tally.sentences()]
        notes.append("the sensors are in separate rows, so an empty field is read as unchanged")
        naming = Naming(list(header.keys), header.tool, notes)
        names, units = header.names, list(header.units)
        return _assemble(header.file, readings, places[0], names, units, naming, options, False)


def _stamp_seconds(stamps: StampReader, texts: Iterable[str]) -> Callable[[str], float]:
    stamps.settle_order(texts)
    if stamps.dated:
        return stamps.unix_s
    return lambda text: stamps.unix_s(text) - stamps.midnight_s


def _time_reader(
    file: str, name: str, times: Callable[[], Iterable[str]], options: LogOptions
) -> Callable[[str], float]:
    head = list(islice(times(), 50))
    if not head or any(map(stamp, head)):
        return _stamp_seconds(StampReader(file, options.date_order), times())
    values = np.array([number(text, "") for text in head])
    in_name = next(one.unit for one in meanings(name) if one.role == "time")
    unit = options.units.get("time") or epoch_unit(values, False).replace("d", "") or in_name
    if not unit or np.isnan(values).all():
        raise InputError(
            f"{file}: cannot read {excerpt(head[0])} in {excerpt(name)} as a time; "
            "use dates, or give a number's unit with --unit time=UNIT"
        )
    return lambda text: number(text, "") * UNITS["time"][unit]


def _assemble(
    file: str,
    readings: Readings,
    time: int,
    names: list[str],
    units: list[str],
    naming: Naming,
    options: LogOptions,
    changes: bool,
) -> tuple[Header, Source]:
    """The table of samples. The readings' columns stay where they are, and `time` is in seconds."""
    keys = ["" if any(one.role == "time" for one in meanings(key)) else key for key in naming.keys]
    dated = all(series.first_s > UNIX_S[0] for series in readings.series.values())
    keys[time], units[time] = "Unix time (s)" if dated else "Time (s)", "s"
    options = in_seconds(options)
    found = required_columns(names, options, keys=keys, loose=True)
    found = {
        role: columns
        for role, columns in found.items()
        if role == "time" or readings.series.keys() & set(columns)
    }
    if len(found) < 3:
        raise missing_columns(
            file, 0, names, [one for one in REQUIRED if one not in found], options
        )
    if not dated and any(one.rises and one.falls for one in readings.series.values()):
        raise InputError(f"{file}: its time starts again, so its rows cannot be sorted; split it")
    flows, voltages = set(found["current"]), set(found["voltage"])
    others = set(required_columns(names, options, ("temperature",), keys).get("temperature", ()))
    changes = changes or readings.only_changes(flows | voltages)

    def lines() -> Iterator[str]:
        for time_s, values in readings.samples(names, flows, voltages, others, changes):
            values[time] = f"{time_s:.6f}".rstrip("0").rstrip(".")
            yield "\t".join(values)

    spool: Spool[Block] = Spool(as_blocks(lines()), file)
    if (hourly := sum(readings.series[at].hours for at in flows & readings.series.keys())) > 2:
        naming.notes.append(
            f"{hourly} of its currents are an hour apart, like Home Assistant's long-term "
            "statistics; they are taken for means, which tell the capacity but not the resistance"
        )

    def blocks() -> Blocks:
        yield from spool

    return table_of(file, names, units, replace(naming, keys=keys), found, blocks()), blocks


def in_seconds(options: LogOptions) -> LogOptions:
    """The options for a table of samples, whose time is no longer the file's."""
    columns = {role: name for role, name in options.columns.items() if role != "time"}
    units = {role: unit for role, unit in options.units.items() if role != "time"}
    return options.model_copy(update={"columns": columns, "units": units})
