"""Which of a log's columns are the battery's thermometers, and which of their readings are true."""

import re
from dataclasses import replace

import numpy as np

from cellgraph.common.plausibility import TEMPERATURE_C
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.columns import Column, Columns
from cellgraph.storage.logs.names import Meaning, squash

DEAD_PROBE_C = (-30, -40, -50)  # where BMSs' scales end, and so what an open thermistor reads
_NEAR_K = 10  # a reading this near to another, or to the one before, is real cold
_WARM, _HOT = 45, 65  # few packs stay above these in °C, and most do in °F
_MOST_PROBES = 200
_OF_THE_BATTERY = re.compile("(?=.*(?:batt|bms|pack|cell|akku|module)).*temp")
_NO_PROBE = re.compile(
    "mos|fet|board|pcb|balanc|heat|cool|inlet|amb|env|limit|protect|over|under|alarm|delta|diff"
    "|charg|target|set|comp|phone|(?:id|no|number|index|count|sensors)$"
)


def _is_dead_value(values_c: Array) -> np.ndarray:
    return np.isin(np.round(values_c, 6), DEAD_PROBE_C)


def _is_possible(values_c: Array) -> np.ndarray:
    return (values_c >= TEMPERATURE_C[0]) & (values_c <= TEMPERATURE_C[1])


class Thermometers:
    """`columns` has one for each cell, or else sensors to be averaged."""

    def __init__(self, table: Columns, cells: int) -> None:
        self._table, self._cells = table, cells
        self.idle: list[Column] = []  # left out, as they read 0 in the first rows
        self.each_own = False
        self.columns = self._choose() if cells else []
        # In a pack log or a tester's file, a round value may be the setting of a climate chamber.
        self.at_their_word = all(map(_of_pack_log, self.columns)) or (
            len(self.columns) == 1 and ("step" in table.found or self.columns[0].kind == "given")
        )

    def _choose(self) -> list[Column]:
        table = self._table
        columns = list(filter(self._is_temperature, table.found.get("temperature", [])))
        if "temperature" in table.options.columns:
            self.each_own = len(columns) == self._cells
            return columns
        if all(column.kind == "ambient" for column in columns):
            columns = self._with_longer_names() + columns
        if not columns:
            return []
        columns.sort(key=lambda column: not _of_pack_log(column))
        working = list(filter(self._works, columns[:_MOST_PROBES]))
        per_cell = [column for column in columns if column.kind == "cell"]
        if len(per_cell) == self._cells and self._all_count(per_cell, working):
            self._check_not_fahrenheit(per_cell[0])
            self.each_own = True
            return table.in_order(per_cell)
        first = columns[0]
        if not first.unit and 200 < table.typical(first) < 400:
            raise table.header.refuse(
                f"{excerpt(first.name)} has no unit and is too hot for °C; give one with "
                "--unit temperature=K, or leave it out with --column temperature=none"
            )
        if not working and self._is_zero(first) and not _of_pack_log(first):
            self.idle.append(first)
            table.assumed.append(
                f"{excerpt(first.name)} is exactly 0, which is read as no thermometer; if it is a "
                "temperature, say so with --column temperature=NAME"
            )
            return []
        return self._like((working or columns)[0], columns[:_MOST_PROBES])

    def _like(self, best: Column, columns: list[Column]) -> list[Column]:
        """The best thermometer, with those of its kind."""
        table = self._table
        self._check_not_fahrenheit(best)
        if best.kind == "ambient" and "step" not in table.found:
            table.assumed.append(
                f"it has no working thermometer on the battery, so {excerpt(best.name)} stands in"
            )
        # With one cell, further sensors are as likely to be on the tester or in the air.
        of_pack = self._cells > 1 or table.header.tool.name
        if not of_pack or best.name.lower() == "temperature_c":
            return [best]
        alike = (one for one in columns if one.rank == best.rank)
        return table.in_order([one for one in alike if one is best or not self._is_zero(one)])

    def _with_longer_names(self) -> list[Column]:
        """Such as `jk_bms_temp_1` beside a plain `Current`. Of two batteries, none is safe."""
        table, header = self._table, self._table.header
        if table.options.namespace or header.tool.columns:
            return []
        keys = enumerate(squash(name[:100]) for name in header.names)
        places = [
            at for at, key in keys if _OF_THE_BATTERY.match(key) and not _NO_PROBE.search(key)
        ]
        meaning = Meaning("temperature", "", -1, "", "")
        return list(
            filter(self._works, (table.column(at, meaning) for at in places[:_MOST_PROBES]))
        )

    def _check_not_fahrenheit(self, column: Column) -> None:
        """Home automation exports what it shows, without the unit. Testers count in °C."""
        table, header = self._table, self._table.header
        if column.unit or "step" in table.found or not self._works(column):
            return
        if (size := table.typical(column)) > _HOT and (header.loose or header.assembled):
            raise header.refuse(
                f"{excerpt(column.name)} has no unit, and {size:.3g} may be in °C or in °F; "
                "say which with --unit temperature=C or --unit temperature=F"
            )
        if size > _WARM:
            table.assume(column, "°C")

    def _all_count(self, per_cell: list[Column], working: list[Column]) -> bool:
        """False if some of the cells' thermometers are not fitted, or if only others work."""
        if _of_pack_log(per_cell[0]) or not working:
            return _of_pack_log(per_cell[0]) or not any(map(self._is_zero, per_cell))
        return all(map(self._works, per_cell))

    def _is_zero(self, column: Column) -> bool:
        values = self._table.head(replace(column, unit=""))
        return bool((values == 0).any() and not np.nan_to_num(values).any())

    def _works(self, column: Column) -> bool:
        values = self._table.head(column)
        return bool((_is_possible(values) & ~_is_dead_value(values) & (values != 0)).any())

    def _is_temperature(self, column: Column) -> bool:
        if column.kind == "aux":
            unit = "".join(self._table.header.rows[0][column.index + 1 : column.index + 2])
            return bool(column.unit or re.fullmatch(r"\W?[cC]", unit)) and self._works(column)
        return column.index != self._table.found["time"][0].index


def _of_pack_log(column: Column) -> bool:
    return bool(re.fullmatch(r"(?:cell_\d+_)?temperature_c", column.name.lower()))


class ProbeScreen:
    """Finds the readings that are no temperatures, block after block."""

    def __init__(self, at_their_word: bool) -> None:
        self._at_their_word = at_their_word
        self._coldest_c = np.nan  # of the last row that had a reading beyond doubt

    def faults(self, values_c: Array) -> tuple[np.ndarray, np.ndarray]:
        """Where readings (T, probes) are impossible, and where they are a dead probe's."""
        possible, suspect = _is_possible(values_c), _is_dead_value(values_c)
        impossible = ~possible & ~np.isnan(values_c)
        if self._at_their_word or not values_c.size:
            return impossible, np.zeros_like(suspect)
        sound_c = np.where(possible & ~suspect, values_c, np.nan)
        coldest_c = np.append(self._coldest_c, np.fmin.reduce(sound_c, axis=1))
        latest = np.maximum.accumulate(np.arange(len(coldest_c)) * np.isfinite(coldest_c))
        self._coldest_c = coldest_c[latest[-1]]
        return impossible, suspect & ~(np.abs(values_c - coldest_c[latest[1:], None]) < _NEAR_K)
