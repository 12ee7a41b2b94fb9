"""The current: one column, one for each direction, or a power over the voltage."""

from dataclasses import replace

import numpy as np

from cellgraph.common.samples import Array
from cellgraph.common.text import excerpt
from cellgraph.storage.logs.columns import Column, Columns
from cellgraph.storage.logs.names import FLOWS, ONE_WAY, squash

_LEAST_W = 20  # a pack's power that stays below this is as likely to be in kW


class Flow:
    """Which columns give the current, or a schedule's speed, and how."""

    def __init__(self, table: Columns, in_millivolts: bool) -> None:
        self._table = table
        header, found = table.header, table.found
        for role in {"current", "power"} - table.options.columns.keys():
            if found.get(f"{role}_out"):  # beside `Current Out`, `Current In (A)` is no net current
                inward = {one.index for one in found.get(f"{role}_in", [])}
                found[role] = [one for one in found.get(role, []) if one.index not in inward]
        flows = FLOWS[2:] if "power" in table.options.columns else FLOWS + ONE_WAY
        flows = flows if header.needs[1] == "current" else ((header.needs[1],),)
        roles = next((roles for roles in flows if all(map(found.get, roles))), ())
        if not roles:
            raise header.refuse("no column is left for current; use --column current=NAME")
        self._two_ways, self._is_power = len(roles) == 2, roles[0].startswith("power")
        if header.tool.adds_currents and roles == ("current",):
            self.columns = [one for one in found["current"] if one.rank == found["current"][0].rank]
        else:
            self.columns = [table.single(role.split("_")[0], found[role]) for role in roles]
        self._outward = roles == ("current_out",)
        self.is_plain = len(self.columns) == 1 and not (self._is_power or self._outward)
        self.has_direction = self._two_ways  # by the columns' names
        if roles in ONE_WAY and not (table.head(self.columns[0]) < 0).any():
            self.has_direction = True
            table.assumed.append(
                f"its only current is {excerpt(self.columns[0].name)}, so any "
                f"{'charging' if self._outward else 'discharge'} is missing from the count"
            )
        self.pack = self._pack() if self._is_power else []
        for column in self.columns:
            if not column.unit:
                self._check_unit(column, in_millivolts)
        if self._two_ways:
            self._check_one_way_at_a_time()
        if self._is_power and "power" not in table.options.columns:
            table.assumed.append(
                f"it has no current, so that is {excerpt(self.columns[0].name)} over the voltage"
            )

    def current_a(self, values: Array, voltage_v: Array) -> Array:
        """From the values of `columns`, and the voltages that add up to the pack's."""
        if self._two_ways:
            inward, outward = np.nan_to_num(np.abs(values)).T
            net = np.where(np.isnan(values).all(axis=1), np.nan, inward - outward)
            # Without the other direction, a zero says nothing.
            net[(net == 0) & np.isnan(values).any(axis=1)] = np.nan
        else:
            net = values[:, 0] if self.is_plain else values.sum(axis=1)
        if not self._is_power:
            return 0.0 - net if self._outward else net
        pack_v = np.where(voltage_v > 0, voltage_v, np.nan).sum(axis=1)
        return np.where(net == 0, 0.0, net / pack_v)

    def _pack(self) -> list[Column]:
        """The pack's own voltage, if the log has it: it may not have every cell's."""
        table = self._table
        wholes = [one for one in table.found["voltage"] if not one.kind and table.typical(one)]
        whole = table.single("voltage", wholes) if wholes else None
        if whole and not whole.unit and table.typical(whole) > 1000:
            whole = replace(whole, unit="mv")
        return [whole] if whole else []

    def _check_one_way_at_a_time(self) -> None:
        inward, outward = self.columns
        flowing = [np.abs(self._table.head(column)) > 0 for column in self.columns]
        if inward.kind != "given" and np.mean(flowing[0] & flowing[1]) > 0.5:
            role = inward.role.split("_")[0]
            raise self._table.header.refuse(
                f"{excerpt(inward.name)} and {excerpt(outward.name)} flow at the same time, so "
                f"they may be limits; to take their difference, give --column {role}=IN,OUT"
            )

    def _check_unit(self, column: Column, in_millivolts: bool) -> None:
        table, header, name = self._table, self._table.header, excerpt(column.name)
        role = column.role.split("_")[0]
        if role == "speed":
            raise header.refuse(f"{name} has no unit; call it speed_kmh, speed_mph or speed_mps")
        if squash(written := header.units[column.index]):
            raise header.refuse(
                f"{name} is in {excerpt(written)}, which is no known unit; "
                f"give one with --unit {role}=UNIT"
            )
        sizes = np.nan_to_num(np.abs(table.head(column)))
        fractions = bool((sizes % 1).any())
        if self._is_power:
            usual, other = "W", "kW"
            unsure = fractions and sizes.max() < _LEAST_W and self._pack_in_volts()
        else:
            usual, other = "A", "mA"
            # A BMS gives its cells in mV, but its own voltage and current with decimals.
            unsure = in_millivolts and not (fractions and self._pack_in_volts())
            unsure |= table.typical(column) >= 400 and "step" not in table.found
        if unsure:
            raise header.refuse(
                f"{name} has no unit, and may be in {usual} or in {other}; "
                f"say which with --unit {role}={usual} or --unit {role}={other}"
            )
        table.assume(column, usual)

    def _pack_in_volts(self) -> bool:
        wholes = (one for one in self._table.found["voltage"] if one.kind in ("", "given"))
        return any(5 < self._table.typical(column) < 1000 for column in wholes)
