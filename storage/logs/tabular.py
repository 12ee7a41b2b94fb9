"""A log that is a table: a pack log, a cycler's export or a home-made file."""

from collections.abc import Callable, Generator, Iterator

import numpy as np

from cellgraph.common.errors import InputError
from cellgraph.common.samples import Array
from cellgraph.common.text import File, excerpt
from cellgraph.storage.logs.base import Chunk, Log, Tally
from cellgraph.storage.logs.dates import StampDates, from_serial, plausible
from cellgraph.storage.logs.electrical import Signer, Total, UnitCheck
from cellgraph.storage.logs.header import Header
from cellgraph.storage.logs.layout import Layout
from cellgraph.storage.logs.lines import Blocks
from cellgraph.storage.logs.names import direction
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.rows import RowParser
from cellgraph.storage.logs.sign import rising_with_charge
from cellgraph.storage.logs.spool import Spool
from cellgraph.storage.logs.thermometers import ProbeScreen
from cellgraph.storage.logs.time_column import TimeColumn
from cellgraph.storage.logs.time_repair import Clock
from cellgraph.storage.logs.time_unit import check_counter

_LARGEST = 1e15  # beyond this a value is an instrument's overflow mark, such as 9.9e37
_STRAYS = 2  # readings in a block: a garbled reply can fill an unused slot
Parts = dict[str, np.ndarray]


class TabularLog(Log):
    def __init__(
        self, path: File, header: Header, blocks: Callable[[], Blocks], options: LogOptions
    ) -> None:
        super().__init__(path, options.series)
        self._blocks, self._options = blocks, options
        with np.errstate(all="ignore"):
            self._layout = layout = Layout(header, options)
            self._time = TimeColumn(layout)
            check_counter(self._time.head(), layout)
        # A pack log's own `ah` is already one running total, which may span gaps.
        kinds = [column.kind for column in layout.counters]
        self._is_total = self._time.of_pack_log and kinds in ([""], ["given"])
        self._assumed = layout.assumed
        self.cells = len(layout.voltages)
        sensors, self._each_own = layout.thermometers.columns, layout.thermometers.each_own
        self.temperatures = self.cells if self._each_own else min(len(sensors), 1)
        groups = [self._time.column], layout.flow.columns, layout.voltages, sensors, layout.counters
        self.source = "the columns " + ", ".join(
            excerpt(group[0].name) + f" to {excerpt(group[-1].name)}" * (len(group) > 1)
            for group in groups
            if group
        )
        self.source += f" of {header.tool.name}" * bool(header.tool.name)
        self.names = header.names
        self.sign_is_stated = self._states_its_sign()
        self.ah_follows_sign = len(layout.counters) == 1
        self.has_bleed = bool(layout.bleeds)
        self.time_of_day = self._time.of_day and self._time.column.kind == ""

    def _states_its_sign(self) -> bool:
        """Pack logs, known tools and cell testers have a convention, and words have a meaning."""
        layout, header = self._layout, self._layout.header
        pack_log = self._time.of_pack_log and layout.current.name.lower() == "current_a"
        worded = layout.state and any(map(direction, header.values(layout.state.index)))
        tester = "step" in layout.found or header.depth
        by_format = pack_log or header.tool.name or tester or worded or layout.flow.has_direction
        return bool(self._options.sign or by_format or not layout.voltages)

    def raw_chunks(self) -> Generator[Chunk, None, None]:
        header = self._layout.header
        tally = Tally(
            "in sample" if header.assembled else "on line" if header.line else "at record"
        )
        sign = self._options.sign or header.tool.sign
        clock = Clock(self._time, tally, nested=bool(header.depth))
        signer, total, units = Signer(), Total(), UnitCheck()
        counters, dates = (
            self._layout.counters,
            StampDates(self._options.date_order, self._time.zone),
        )
        source = self._parts(tally)
        if self._time.backwards:
            spooled = reversed(Spool(source, self.path))
            source = ({name: values[::-1] for name, values in one.items()} for one in spooled)
        for parts, count in _with_lookahead(source, Clock.LOOKAHEAD):
            time_s = clock.mend(parts["time"], count, parts["lines"], parts["stamps"])
            parts = {name: values[:count] for name, values in parts.items()}
            current_a, counted = parts["current"], parts["counters"]
            if sign is None or "state" in self._options.columns:
                current_a = signer.sign(current_a, parts["directions"])
            elif sign == "discharge-positive":
                current_a = 0.0 - current_a
                counted = 0.0 - counted if len(counters) == 1 else counted
            ah = None
            if counters:
                ah = (
                    counted[:, 0].copy()
                    if self._is_total
                    else total.add(time_s, current_a, counted)
                )
                units.add(time_s, current_a, ah)
            voltage_v = np.ascontiguousarray(parts["voltages"])
            bleed_a = np.nan_to_num(parts["bleeds"]) if self.has_bleed else np.zeros_like(voltage_v)
            temperature_c = self._per_cell(parts["temperatures"])
            chunk = Chunk(time_s, current_a.copy(), voltage_v, temperature_c, bleed_a.copy(), ah)
            chunk.gauges = rising_with_charge(parts["gauges"], self._layout.gauges)
            if epoch := self._time.epoch:
                epoch_s, serial = parts["epoch"][:, 0], epoch.unit == "d"
                chunk.unix_s = (
                    from_serial(epoch_s, self._time.zone) if serial else plausible(epoch_s)
                )
            elif self._time.stamp_columns:
                chunk.unix_s = dates.unix_s(time_s, parts["stamps"])
            yield chunk
        for sentence in tally.sentences():
            self.warn(sentence)
        if units.problem:
            self.warn(units.problem)
        if signer.in_doubt:
            self.warn(
                "the current has no sign, and some flows in states that mean neither charge nor "
                "discharge: it is taken as charge. Rename those states, or confirm it with --sign"
            )

    def _parts(self, tally: Tally) -> Iterator[Parts]:
        """Each block's samples in our units, with the time and the sign as the file has them."""
        layout, time = self._layout, self._time
        groups = {
            "time": [time.column] if time.form == "number" else [],
            "current": layout.flow.columns,
            "voltages": layout.voltages,
            "temperatures": layout.thermometers.columns,
            "gauges": layout.gauges,
            "bleeds": layout.bleeds,
            "counters": layout.counters,
            "epoch": [time.epoch] if time.epoch else [],
            "pack": layout.flow.pack,
            "idle": layout.idle,
        }
        numeric = [column for group in groups.values() for column in group]
        text = [*time.stamp_columns, *[time.column.index] * (time.form == "clock")]
        label_at, pack_column = len(text), layout.header.pack_column
        text += [] if pack_column is None else [pack_column]
        text += [layout.state.index] if layout.state else []
        parser, calendar = RowParser(layout, numeric, text, tally), time.calendar()
        edges = np.cumsum([len(group) for group in groups.values()])[:-1]
        alike: dict[tuple[str, str, str], list[int]] = {}
        for place, column in enumerate(numeric):
            alike.setdefault((column.role, column.kind, column.unit), []).append(place)
        kept, probes = 0, ProbeScreen(layout.thermometers.at_their_word)
        for block in self._blocks():
            for note in block.notes:
                self.warn(note)
            rows = parser.parse(block)
            with np.errstate(all="ignore"):
                for places in alike.values():
                    column = numeric[places[0]]
                    rows.numbers[:, places] = layout.convert(column, rows.numbers[:, places])
            parts = dict(zip(groups, np.split(rows.numbers, edges, axis=1), strict=True))
            wild, dead = probes.faults(parts["temperatures"])
            parts["temperatures"][wild | dead] = np.nan
            rows.numbers[np.abs(rows.numbers) > _LARGEST] = np.nan  # the parts are views of it
            stamps = np.full(len(rows.lines), "", object)
            for place in range(len(time.stamp_columns)):
                stamps = stamps + " " + rows.texts[:, place]
            if time.form == "number":
                parts["time"] = parts["time"][:, 0]
            elif time.form == "stamp":
                parts["time"] = calendar.seconds(
                    stamps, rows.lines, rows.dates_s if len(time.stamp_columns) == 1 else None
                )
            else:
                texts = rows.texts[:, len(time.stamp_columns)]
                parts["time"] = np.array(list(map(time.clock_seconds, texts)))
            states = list(map(direction, rows.texts[:, -1])) if layout.state else rows.steps
            parts |= {"lines": rows.lines, "stamps": stamps, "directions": np.array(states)}

            self._check_idle(parts.pop("idle"), rows.lines, tally)
            pack_v = parts["pack"] if layout.flow.pack else parts["voltages"]
            parts["current"] = layout.flow.current_a(parts["current"], pack_v)
            no_current, no_voltage = np.isnan(parts["current"]), np.isnan(parts["voltages"])
            good = np.isfinite(parts["time"])
            for at in rows.lines[~good]:
                parser.skip(at, block.line(at), "without a readable time")
            if layout.header.tool.stacked:  # another device's event has a row of its own
                good &= ~(no_current & no_voltage.all(1))
            if pack_column is not None:
                self._check_one_pack(pack_column, rows.texts[good, label_at], rows.lines[good])
            kept += int(good.sum())
            tally.add("the current is missing or unreadable in {}", rows.lines[good & no_current])
            tally.add(
                "a voltage is missing or unreadable in {}", rows.lines[good & no_voltage.any(1)]
            )
            tally.add("ignored an impossible temperature in {}", rows.lines[good & wild.any(1)])
            tally.add("ignored a dead probe's temperature in {}", rows.lines[good & dead.any(1)])
            yield parts if good.all() else {name: values[good] for name, values in parts.items()}
        if parser.lost > max(kept, 20):
            raise InputError(
                f"{self.path}: most rows are unreadable: {'; '.join(tally.sentences())}. "
                "Check --column time=NAME and --decimal"
            )

    def _check_one_pack(self, column: int, labels: np.ndarray, lines: np.ndarray) -> None:
        header = self._layout.header
        for label in set(labels):
            if label.strip() not in ("", header.values(column)[0]):
                raise InputError(
                    f"{self.path}:{lines[labels == label][0]}: going by "
                    f"{excerpt(header.names[column])}, the pack {excerpt(label.strip())} begins "
                    "here; choose one with --namespace NAME"
                )

    def _check_idle(self, values: Array, lines: np.ndarray, tally: Tally) -> None:
        """The columns that were left out for their first rows must stay without readings."""
        for column, live in zip(self._layout.idle, (np.abs(values) > 0).T, strict=True):
            name = excerpt(column.name).replace("{", "{{").replace("}", "}}")
            if column.role == "temperature":
                tally.add(f"{name} is left out, but has a reading in {{}}", lines[live])
            elif live.sum() > _STRAYS:
                raise InputError(
                    f"{self.path}:{lines[live][0]}: {excerpt(column.name)} seemed unused, but has "
                    "readings from here on; list the cells with --column voltage=NAME,NAME,..."
                )

    def _per_cell(self, sensors_c: Array) -> Array:
        if self._each_own:
            return sensors_c.copy()
        known = np.isfinite(sensors_c).sum(axis=1)
        mean_c = np.nansum(sensors_c, axis=1) / np.where(known, known, np.nan)
        return np.repeat(mean_c[:, None], self.cells, axis=1)


def _with_lookahead(source: Iterator[Parts], rows: int) -> Iterator[tuple[Parts, int]]:
    """Each run of samples, with up to `rows` of the next after it, and how many are its own."""
    held: Parts = {}
    for parts in source:
        if held and len(held["time"]) > rows and len(parts["time"]):
            count = len(held["time"]) - rows
            yield held, count
            held = {name: values[count:] for name, values in held.items()}
        held = {name: np.concatenate([held[name], parts[name]]) for name in held} or parts
    if held and len(held["time"]):
        yield held, len(held["time"])
