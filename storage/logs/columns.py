"""Decide, from a header and the first rows, which columns hold what, and in which units."""

import re
from collections import Counter
from dataclasses import dataclass, replace

import numpy as np

from cellgraph.common.errors import suggest
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.header import Header, named
from cellgraph.storage.logs.names import (
    FREEZING,
    UNITS,
    Meaning,
    direction,
    meanings,
    squash,
    unit_in,
)
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.values import decimal_marks, looks_numeric, number, split_number

PLAUSIBLE_C = (-100.0, 300.0)  # an open thermocouple reads far outside


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str
    kind: str = ""
    rank: float = 0
    unit: str = ""
    number: str = ""

    def convert(self, values: Array) -> Array:
        """To s, A, V, °C or Ah."""
        scale = UNITS[self.role].get(self.unit, 1)
        values = values - FREEZING.get(self.unit, 0)
        return values / round(1 / scale) if scale <= 1e-3 else values * scale


class Layout:
    def __init__(self, header: Header, options: LogOptions) -> None:
        self.header, self.options = header, options
        self.assumed: list[str] = []
        self.found = self._candidates()
        self.width = Counter(header.widths).most_common(1)[0][0]
        self._check_width()
        self.grouping = self._grouping()
        self.voltages = self._voltages() if "voltage" in header.needs else []
        self.current = self._single(header.needs[1], self.found[header.needs[1]])
        self._check_current_unit(bool(self.voltages) and self._settle_voltage_unit())
        self.temperatures = self._temperatures() if self.voltages else []
        bleeds = self.found.get("bleed", [])
        self.bleeds = self._in_order(bleeds) if len(bleeds) == len(self.voltages) else []
        self.counters = self._counters()
        self.state = self._state()
        if len(self.voltages) == 1:
            self._check_one_row_per_sample()

    def head(self, column: Column) -> Array:
        """The column's first values, converted."""
        texts = (row[column.index] for row in self.header.rows)
        values = [number(text, self.grouping, column.role, column.unit) for text in texts]
        return column.convert(np.array(values))

    def typical(self, column: Column) -> float:
        """The median size of the first values that are not zero."""
        sizes = np.abs(self.head(column))
        sizes = sizes[np.isfinite(sizes) & (sizes > 0)]
        return float(np.median(sizes)) if len(sizes) else 0.0

    def assume(self, column: Column, unit: str) -> None:
        # A cycler that gives no units means A and V, but its time may be in anything.
        if "step" not in self.found or column.role == "time":
            self.assumed.append(
                f"the column {excerpt(column.name)} has no unit and is read as {unit}; "
                f"--unit {column.role}=UNIT settles it"
            )

    def _candidates(self) -> dict[str, list[Column]]:
        header = self.header
        found: dict[str, list[Column]] = {}
        for index, name in enumerate(header.names):
            for meaning in meanings(name):
                found.setdefault(meaning.role, []).append(self._column(index, meaning))
        taken = set()
        role: str
        for role, wanted in self.options.columns.items():
            indices = named(header.names, wanted)
            if not indices and wanted.lower() != "none":
                hint = suggest(wanted, header.names[:200])
                raise header.refuse(f"no {role} column {excerpt(wanted)}; {hint}")
            if len(indices) > 1 and role not in ("voltage", "temperature"):
                raise header.refuse(f"{excerpt(wanted)} is several columns; name one for {role}")
            found[role] = [
                self._column(index, Meaning(role, "given", 0, "", str(count)))
                for count, index in enumerate(indices, 1)
            ]
            taken.update(indices)
        for role, columns in found.items():
            if role not in self.options.columns:
                columns = [column for column in columns if column.index not in taken]
            found[role] = sorted(columns, key=lambda column: column.rank)
        for role in header.needs:
            if not found.get(role):
                raise header.refuse(f"no column is left for {role}; use --column {role}=NAME")
        return found

    def _column(self, index: int, meaning: Meaning) -> Column:
        name, role = self.header.names[index], meaning.role
        in_name = [one.unit for one in meanings(name) if one.role == role] or [unit_in(name, role)]
        in_value = split_number(self.header.rows[0][index])[1]
        given: dict = self.options.units
        units = given.get(role, ""), *in_name, unit_in(self.header.units[index], role), in_value
        unit = next((unit for unit in units if unit in UNITS.get(role, ())), "")
        return Column(index, name, role, meaning.kind, meaning.rank, unit, meaning.number)

    def _check_width(self) -> None:
        header = self.header
        longer = [row for row in header.rows if any(row[len(header.names) :])]
        if len(longer) > len(header.rows) / 2:
            problem = f"the header has {len(header.names)} columns but rows have {len(longer[0])}"
            if header.dialect.separator == "," and "." not in "".join(longer[0]):
                raise header.refuse(
                    f"{problem}; if commas are both separators and decimal marks, "
                    "export it again with semicolons"
                )
            self.assumed.append(f"{problem}; the last ones are ignored")

    def _check_one_row_per_sample(self) -> None:
        for column in self.found.get("which", []):
            labels = self.header.values(column.index)
            if 1 < len(set(labels)) <= len(labels) / 2 and all("." not in one for one in labels):
                raise self.header.refuse(
                    f"the rows are of several cells, told apart by {excerpt(column.name)}; "
                    "give each cell a column (cell_1_v, cell_2_v ...) or a file of its own"
                )

    def _grouping(self) -> str:
        """The mark that separates thousands: the one that is not the decimal mark."""
        header = self.header
        if self.options.decimal:
            return "," if self.options.decimal == "point" else "."
        columns = [one for role in UNITS for one in self.found.get(role, [])[:20]]
        sure, unsure = decimal_marks(text for one in columns for text in header.values(one.index))
        if not sure:  # no cell has thousands of volts
            volts = [one for one in self.found.get("voltage", [])[:20] if one.unit in ("v", "")]
            sure = decimal_marks(text for one in volts for text in header.values(one.index))[1]
        if not sure and "," in unsure:
            text = next(t for one in columns for t in header.values(one.index) if "," in t)
            raise header.refuse(
                f"the comma in {excerpt(text)} may mark decimals or thousands; "
                "say which with --decimal comma or --decimal point"
            )
        return "," if sure == {"."} else "." if sure == {","} else ""

    def _single(self, role: str, columns: list[Column]) -> Column:
        """The best column; equally good ones must agree."""
        filled = [one for one in columns if any(map(looks_numeric, self.header.values(one.index)))]
        best, *others = filled or columns
        for other in others:
            same = np.allclose(self.head(best), self.head(other), 0.01, 1e-3, equal_nan=True)
            if other.rank == best.rank and not same:
                raise self.header.refuse(
                    f"both {excerpt(best.name)} (column {best.index + 1}) and "
                    f"{excerpt(other.name)} (column {other.index + 1}) could be the {role}; "
                    f"choose with --column {role}=NAME_OR_NUMBER"
                )
        return best

    def _in_order(self, columns: list[Column]) -> list[Column]:
        def place(column: Column) -> tuple[str, int]:
            bank = column.number.rstrip("0123456789")
            return bank, int(column.number[len(bank) :] or 0)

        return sorted(columns, key=place)

    def _voltages(self) -> list[Column]:
        kinds: dict[str, list[Column]] = {"given": [], "cell": [], "tap": [], "": []}
        for column in self.found["voltage"]:
            kinds[column.kind].append(column)
        if kinds["given"]:
            return kinds["given"]
        cells = self._in_order(kinds["cell"] or kinds["tap"])
        if kinds[""] and (len(cells) < 2 or not kinds["cell"]):
            whole = self._single("voltage", kinds[""])
            total = sum(map(self.typical, cells))
            # Auxiliary voltages are cells only if they add up to the whole, in V or in mV.
            adds_up = np.isclose([total, total / 1000], self.typical(whole), rtol=0.1).any()
            if len(cells) < 2 or not adds_up:
                return [whole]
        if all(column.number.isdigit() for column in cells) and len(cells) > 1:
            for expected, column in enumerate(cells, min(int(cells[0].number), 1)):
                if int(column.number) != expected:
                    raise self.header.refuse(
                        f"found {excerpt(column.name)} where cell {expected} should be; number the "
                        "cells in a row, or list them with --column voltage=NAME,NAME,..."
                    )
        return cells

    def _settle_voltage_unit(self) -> bool:
        """Whether the voltages are in millivolts without saying so."""
        first = self.voltages[0]
        size = float(np.median([self.typical(column) for column in self.voltages[:9]]))
        in_millivolts = not first.unit and size > 1000
        if in_millivolts:
            self.voltages = [replace(one, unit=one.unit or "mv") for one in self.voltages]
            self.assume(first, "mV")
        elif "voltage" not in self.options.units and (
            size > 1800 or (first.unit == "mv" and 0 < size < 0.005)
        ):
            raise self.header.refuse(
                f"{excerpt(first.name)} reads about {size:.4g} V; "
                "give its true unit with --unit voltage=mV or --unit voltage=V"
            )
        return in_millivolts

    def _check_current_unit(self, in_millivolts: bool) -> None:
        current = self.current
        if not current.unit and current.role == "speed":
            raise self.header.refuse(
                f"{excerpt(current.name)} has no unit; call it speed_kmh, speed_mph or speed_mps"
            )
        if not current.unit:
            if squash(written := self.header.units[current.index]):
                raise self.header.refuse(
                    f"{excerpt(current.name)} is in {excerpt(written)}, which is no known unit; "
                    "give one with --unit current=UNIT"
                )
            if in_millivolts or (self.typical(current) >= 400 and "step" not in self.found):
                raise self.header.refuse(
                    f"{excerpt(current.name)} has no unit, and may be in A or in mA; "
                    "say which with --unit current=A or --unit current=mA"
                )
            self.assume(current, "A")

    def _temperatures(self) -> list[Column]:
        """One column per cell, or else sensors to be averaged."""
        columns = [one for one in self.found.get("temperature", []) if self._is_temperature(one)]
        if not columns or columns[0].kind == "given":
            return columns
        per_cell = [column for column in columns if column.kind == "cell"]
        if len(per_cell) == len(self.voltages):
            return self._in_order(per_cell)
        if not columns[0].unit and 200 < self.typical(columns[0]) < 400:
            raise self.header.refuse(
                f"{excerpt(columns[0].name)} has no unit and is too hot for °C; give one with "
                "--unit temperature=K, or leave it out with --column temperature=none"
            )
        working = [one for one in columns[:200] if self._works(one)] or columns[:1]
        best = [column for column in working if column.rank == working[0].rank]
        # With one cell, further sensors are as likely to be on the tester or in the air.
        return self._in_order(best)[: None if len(self.voltages) > 1 else 1]

    def _works(self, column: Column) -> bool:
        values = self.head(column)
        return bool(((values > PLAUSIBLE_C[0]) & (values < PLAUSIBLE_C[1]) & (values != 0)).any())

    def _is_temperature(self, column: Column) -> bool:
        if column.kind == "aux":
            unit = "".join(self.header.rows[0][column.index + 1 : column.index + 2])
            return bool(column.unit or re.fullmatch(r"\W?[cC]", unit)) and self._works(column)
        return column.index != self.found["time"][0].index

    def _counters(self) -> list[Column]:
        """The tester's charge counter: one signed column, or one for each direction."""
        net, charged, discharged = (self.found.get(r, []) for r in ("ah", "charged", "discharged"))
        if "ah" in self.options.columns:
            return net[:1]
        if net and net[0].name.lower() == "ah" and self.header.values(net[0].index):
            return net[:1]
        columns = [charged[0], discharged[0]] if charged and discharged else net[:1]
        # Without a unit of its own a counter may be in either, unless the current is in amperes.
        in_amperes = UNITS["current"].get(self.current.unit, 1) == 1
        known = in_amperes or all(column.unit for column in columns)
        return columns if known and all(self.header.values(one.index) for one in columns) else []

    def _state(self) -> Column | None:
        """The column whose words tell charge from discharge."""
        worded = [
            column
            for column in self.found.get("state", [])
            if column.kind == "given"
            or not any(map(looks_numeric, self.header.values(column.index)))
        ]
        telling = [one for one in worded if any(map(direction, self.header.values(one.index)))]
        return next(iter(telling or worded), None)
