"""The columns that may have each role, by their names, and the numbers in their first rows."""

import math
import re
from collections import Counter
from dataclasses import dataclass

import numpy as np

from cellgraph.common.errors import suggest
from cellgraph.common.plausibility import CURRENT_MARKERS
from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.header import Header
from cellgraph.storage.logs.names import (
    FREEZING,
    UNITS,
    Meaning,
    meanings,
    split_factor,
    squash,
    unit_in,
)
from cellgraph.storage.logs.naming import named
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.values import decimal_marks, looks_numeric, number, split_number

# A 16-bit register with every bit set, as it reads at the usual scales.
_MARKERS: dict[str, tuple[float, ...]] = {
    "current": (65535,),
    "power": (65535,),
    "voltage": (65535, 6553.5, 655.35),
    "cell": (65535, 6553.5, 655.35, 65.535, 6.5535),
}
_USUAL_UNITS = {"current": "A", "power": "W", "voltage": "V", "temperature": "C"}


@dataclass(frozen=True)
class Column:
    index: int
    name: str
    role: str
    kind: str = ""
    rank: float = 0
    unit: str = ""
    number: str = ""
    factor: float = 1  # of the unit, as in `0.1 A`; NaN if it is unclear

    def convert(self, values: Array) -> Array:
        """To s, A, W, V, °C or Ah."""
        scale = UNITS.get(self.role, {}).get(self.unit, 1)
        values = values * self.factor - FREEZING.get(self.unit, 0)
        return values / round(1 / scale) if scale <= 1e-3 else values * scale


class Columns:
    """The candidates for each role, the best first, and what their first values say."""

    def __init__(self, header: Header, options: LogOptions) -> None:
        self.header, self.options = header, options
        self.assumed = list(header.notes)
        self.found = self._candidates()
        self.width = Counter(header.widths).most_common(1)[0][0]
        self._check_width()
        self.grouping = self._grouping()
        self._heads: dict[tuple[int, str, str], Array] = {}

    def markers(self, column: Column) -> tuple[float, ...]:
        """The values that stand for "no reading" in this column."""
        role = column.role.split("_")[0]
        general = _MARKERS.get("cell" if (role, column.kind) == ("voltage", "cell") else role, ())
        if role == "current" and UNITS[role].get(column.unit, 1) == 1:
            general += CURRENT_MARKERS  # as mA, these are ordinary currents
        return general + self.header.tool.markers.get(role, ())

    def convert(self, column: Column, values: Array) -> Array:
        """To s, A, W, V, °C or Ah, with NaN for the markers."""
        if math.isnan(column.factor):
            unit = _USUAL_UNITS[role := column.role.split("_")[0]]
            raise self.header.refuse(
                f"{excerpt(column.name)} has a factor in its unit, which may or may not have been "
                f"applied; say what a value of 1 is, as in --unit {role}=0.1{unit} or {role}={unit}"
            )
        if column.role == "voltage" and self.header.tool.flags_by_sign:
            values = np.abs(values)
        for marker in self.markers(column):
            values = np.where(values == marker, np.nan, values)
        return column.convert(values)

    def head(self, column: Column) -> Array:
        """The column's first values, converted."""
        if (key := (column.index, column.role, column.unit)) not in self._heads:
            texts = [row[column.index] for row in self.header.rows]
            known = {
                one: number(one, self.grouping, column.role, column.unit) for one in set(texts)
            }
            self._heads[key] = self.convert(column, np.array([known[text] for text in texts]))
        return self._heads[key]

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
                f"--unit {column.role.split('_')[0]}=UNIT settles it"
            )

    def _candidates(self) -> dict[str, list[Column]]:
        header = self.header
        found: dict[str, list[Column]] = {}
        for index, name in enumerate(self._first_set(header.keys)):
            for meaning in meanings(name):
                found.setdefault(meaning.role, []).append(self.column(index, meaning))
        taken = set()
        role: str
        for role, wanted in self.options.columns.items():
            indices = named(header.names, wanted)
            if not indices and wanted.lower() != "none":
                hint = suggest(wanted, header.names[:200])
                raise header.refuse(f"no {role} column {excerpt(wanted)}; {hint}")
            if len(indices) == 2 and role in ("current", "power"):
                for index, way in zip(indices, ("in", "out"), strict=True):
                    meaning = Meaning(f"{role}_{way}", "given", 0, "", "")
                    found[meaning.role], found[role] = [self.column(index, meaning)], []
                continue
            if len(indices) > 1 and role not in ("voltage", "temperature"):
                raise header.refuse(f"{excerpt(wanted)} is several columns; name one for {role}")
            found[role] = [
                self.column(index, Meaning(role, "given", 0, "", str(count)))
                for count, index in enumerate(indices, 1)
            ]
            taken.update(indices)
        for role, columns in found.items():
            if role not in self.options.columns:
                columns = [column for column in columns if column.index not in taken]
            found[role] = sorted(columns, key=lambda column: column.rank)
        for role in header.needs:
            if role != "current" and not found.get(role):
                raise header.refuse(f"no column is left for {role}; use --column {role}=NAME")
        return found

    def _first_set(self, keys: list[str]) -> list[str]:
        """Some loggers put a second reading of all cells, or a second battery, beside the first."""
        names = self.header.names
        cells = [
            name
            for name, key in zip(names, keys, strict=True)
            if any((one.role, one.kind) == ("voltage", "cell") for one in meanings(key))
        ]
        if not cells or min(Counter(cells).values()) < 2 or "voltage" in self.options.columns:
            return keys
        places = {name: index for index, name in reversed(list(enumerate(names)))}
        self.assumed.append(
            "its columns come more than once, and the first set is read; choose another by number, "
            "as in --column current=10 --column voltage=11-14"
        )
        return [key * (places[names[index]] == index) for index, key in enumerate(keys)]

    def column(self, index: int, meaning: Meaning) -> Column:
        name, role = self.header.names[index], meaning.role
        known = (*meanings(self.header.keys[index]), *meanings(name))
        in_name = [one.unit for one in known if one.role == role] or [unit_in(name, role)]
        first = next((row[index] for row in self.header.rows if looks_numeric(row[index])), "")
        in_value = split_number(first)[1]
        options: dict = self.options.units
        given, factor = split_factor(options.get(role.split("_")[0], ""))
        units = (squash(given), *in_name, unit_in(self.header.units[index], role), in_value)
        unit = next((unit for unit in units if unit in UNITS.get(role, ())), "")
        if not given and role.split("_")[0] in _USUAL_UNITS:
            factor = self._factor(index)
        return Column(index, name, role, meaning.kind, meaning.rank, unit, meaning.number, factor)

    def _factor(self, index: int) -> float:
        """Only whole numbers count steps: beside decimals, `0.1 A` may be the resolution."""
        header = self.header
        texts = header.keys[index], header.names[index], header.units[index]
        factor = next((one for _, one in map(split_factor, texts) if one != 1), 1)
        if factor != 1 and any(re.search(r"[.,]0*[1-9]", text) for text in header.values(index)):
            return math.nan
        return factor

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

    def single(self, role: str, columns: list[Column]) -> Column:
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

    def in_order(self, columns: list[Column]) -> list[Column]:
        def place(column: Column) -> tuple[str, int]:
            bank = column.number.rstrip("0123456789")
            return bank, int(column.number[len(bank) :] or 0)

        return sorted(columns, key=place)
