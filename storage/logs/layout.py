"""Decide, from a header and the first rows, which columns hold what, and in which units."""

from dataclasses import replace

import numpy as np

from cellgraph.common.text import excerpt
from cellgraph.storage.logs.columns import Column, Columns
from cellgraph.storage.logs.flow import Flow
from cellgraph.storage.logs.header import Header
from cellgraph.storage.logs.names import UNITS, direction
from cellgraph.storage.logs.options import LogOptions
from cellgraph.storage.logs.sign import find_gauges
from cellgraph.storage.logs.thermometers import Thermometers
from cellgraph.storage.logs.values import looks_numeric, number

_MOST_BLOCK_V = 20  # a 12 V block is often logged as a cell
_SUM_SLACK = 0.03  # of the pack's voltage: its cables, and a coarser converter


class Layout(Columns):
    def __init__(self, header: Header, options: LogOptions) -> None:
        super().__init__(header, options)
        self.idle: list[Column] = []  # left out since the first rows have no reading in them
        self.voltages = self._voltages() if "voltage" in header.needs else []
        in_millivolts = bool(self.voltages) and self._settle_voltage_unit()
        self.flow = Flow(self, in_millivolts)
        self.current = self.flow.columns[0]
        self.thermometers = Thermometers(self, len(self.voltages))
        self.idle += self.thermometers.idle
        self.gauges = [] if options.namespace else find_gauges(header)
        bleeds = self.found.get("bleed", [])
        self.bleeds = self.in_order(bleeds) if len(bleeds) == len(self.voltages) else []
        self.counters = self._counters() if self.flow.is_plain else []
        self.state = self._state()
        if len(self.voltages) == 1:
            self._check_one_row_per_sample()

    def _check_one_row_per_sample(self) -> None:
        for column in self.found.get("which", []):
            labels = self.header.values(column.index)
            if 1 < len(set(labels)) <= len(labels) / 2 and all("." not in one for one in labels):
                raise self.header.refuse(
                    f"the rows are of several cells, told apart by {excerpt(column.name)}; "
                    "give each cell a column (cell_1_v, cell_2_v ...) or a file of its own"
                )

    def _voltages(self) -> list[Column]:
        kinds: dict[str, list[Column]] = {"given": [], "cell": [], "tap": [], "": []}
        for column in self.found["voltage"]:
            kinds[column.kind].append(column)
        if kinds["given"]:
            return kinds["given"]
        wholes, slots = kinds[""], self.in_order(kinds["cell"] or kinds["tap"])
        cells = self._used(slots, wholes)
        if wholes and (len(cells) < 2 or not kinds["cell"]):
            whole = self.single("voltage", wholes)
            # Auxiliary voltages are cells only if they add up to the whole.
            if len(cells) < 2 or not self._add_up(cells, whole, 0.1):
                self.idle += [one for one in slots if kinds["cell"] and one not in cells]
                return [whole]
        if all(column.number.isdigit() for column in slots) and len(slots) > 1:
            for expected, column in enumerate(slots, min(int(slots[0].number), 1)):
                if int(column.number) != expected:
                    raise self.header.refuse(
                        f"found {excerpt(column.name)} where cell {expected} should be; number the "
                        "cells in a row, or list them with --column voltage=NAME,NAME,..."
                    )
        if unused := [column for column in slots if column not in cells]:
            self.idle += unused
            if not (wholes or self.header.tool.name):
                self.assumed.append(
                    f"{len(unused)} cell slots from {excerpt(unused[0].name)} on have no reading, "
                    "and are left out; or list the cells with --column voltage=NAME,NAME,..."
                )
        self._check_sum(cells, wholes)
        return cells

    def _check_sum(self, cells: list[Column], wholes: list[Column]) -> None:
        slack = max(0.5 / len(cells), _SUM_SLACK)
        wholes = list(filter(self._has_reading, wholes))
        known = wholes and all(map(self._has_reading, cells))
        if known and not any(self._add_up(cells, whole, slack) for whole in wholes):
            self.assumed.append(
                f"its {len(cells)} cells do not add up to {excerpt(wholes[0].name)}, so the log "
                "may lack some; only these are read"
            )

    def _used(self, slots: list[Column], wholes: list[Column]) -> list[Column]:
        """The slots of a BMS that have a cell. One with a broken sense wire still has its cell."""
        live = [column for column in slots if self._has_reading(column)]
        if len(live) == len(slots):
            return slots
        whole = next(filter(self._has_reading, wholes), None)
        if whole and (len(live) < 2 or self._add_up(live, whole, 0.5 / len(live))):
            return live
        if not live or (not whole and slots[-1].name.endswith("_v") and self._is_empty(slots[-1])):
            return slots  # a pack log names only cells that there are
        count = slots.index(live[-1]) + 1
        if whole:  # the cells that have no reading are in it
            cell = np.median([self.typical(column) for column in live])
            counts = (round(self.typical(whole) * scale / cell) for scale in (1, 1e3, 1e-3))
            count = next((one for one in counts if count <= one <= len(slots)), count)
        return slots[:count]

    def _has_reading(self, column: Column) -> bool:
        texts, none = (row[column.index] for row in self.header.rows), self.markers(column)
        values = (number(text, self.grouping, column.role, column.unit) for text in texts)
        return any(abs(value) > 0 and value not in none for value in values)

    def _is_empty(self, column: Column) -> bool:
        return not any(map(looks_numeric, self.header.values(column.index)))

    def _add_up(self, cells: list[Column], whole: Column, slack: float) -> bool:
        """Whether the cells' sum is the whole, be either in V or in mV."""
        sums = sum(map(self.typical, cells)) * np.array([1, 1e-3, 1e3])
        return bool(np.isclose(sums, self.typical(whole), rtol=slack).any())

    def _settle_voltage_unit(self) -> bool:
        """Whether the voltages are in millivolts without saying so."""
        first = self.voltages[0]
        sizes = list(filter(None, map(self.typical, self.voltages[:9])))
        size = float(np.median(sizes or [0]))
        if not (sizes or first.unit) and any(
            "65535" in row[first.index] for row in self.header.rows
        ):
            raise self.header.refuse(
                f"{excerpt(first.name)} has no unit, and no reading in its first rows to tell it "
                "by; give one with --unit voltage=mV or --unit voltage=V"
            )
        in_millivolts = not first.unit and size > 1000
        too_high = size / (1000 if in_millivolts else 1) > _MOST_BLOCK_V * self.options.series
        if too_high and first.kind == "cell" and not first.unit and len(self.voltages) > 1:
            raise self.header.refuse(
                f"{excerpt(first.name)} has no unit, and {size:.5g} is no cell's voltage in V or "
                "in mV; say what a value of 1 is, as in --unit voltage=10mV or --unit voltage=V"
            )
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
