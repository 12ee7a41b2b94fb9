"""A battery's past from Home Assistant's recorder: its states, and hourly statistics before them.

The recorder keeps states for ten days unless told otherwise, and hourly statistics for ever.
"""

import asyncio
import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from itertools import islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from cellgraph.common.imports import import_extra
from cellgraph.common.plausibility import TEMPERATURE_C, is_current
from cellgraph.common.samples import Array
from cellgraph.nodes.sensors.drivers.base import DeviceError
from cellgraph.nodes.sensors.gateways.entities import Key, Role
from cellgraph.nodes.sensors.gateways.home_assistant import HomeAssistantSettings
from cellgraph.nodes.sensors.gateways.home_assistant_api import Client, logged_in
from cellgraph.storage.logs import Chunk
from cellgraph.storage.logs.base import MOST_CELL_V
from cellgraph.storage.logs.held import Reading, Readings
from cellgraph.storage.logs.spool import Spool

HOUR_S, DAY_S = 3600.0, 86_400.0
# An hour's mean voltages fit its mean current only where the curve is nearly straight, so they are
# used only if no cell moved by more. benchmarks/warm_start.py shows the effect.
STEADY_V = 0.05
CHUNK_ROWS = 10_000


class Column(NamedTuple):
    """One quantity of the battery, as a `Role` names it."""

    kind: str
    number: int = 0


@dataclass(frozen=True)
class Recorded:
    """The current has Home Assistant's sign."""

    parts: Iterable[Chunk]  # of the hours, and then of the states
    hours: int
    states_s: float  # how long a time the states span

    def chunks(self, reverse_current: bool = False) -> Iterator[Chunk]:
        for chunk in self.parts:
            yield replace(chunk, current_a=-chunk.current_a) if reverse_current else chunk


class Recorder:
    """Rows have the current, then each cell's voltage or the pack's, then the thermometers."""

    def __init__(self, settings: HomeAssistantSettings, thermometers: Sequence[int]) -> None:
        self._settings, self._cells = settings, settings.cells or 1
        voltages = [Column("cell", number) for number in range(1, self._cells + 1)]
        self._columns = [
            Column("current"),
            *(voltages if settings.series == 1 else [Column("voltage")]),
            *(Column("temperature", number) for number in thermometers),
        ]
        roles = self._with_client(lambda client: client.roles(settings.device))
        self._roles: dict[Key, Role] = {
            key: role for key, role in roles.items() if key[1] or self._place(role) is not None
        }

    def fetch(self, start_s: float, end_s: float, on_day: Callable[[], None]) -> Recorded:
        where = self._settings.place
        with closing(Readings(self._states(start_s, end_s, on_day), where)) as readings:
            states = Spool(self._assembled(readings), where)
        first_s = next((chunk.time_s[0] for chunk in states), end_s)
        hourly = self._hourly(start_s, first_s)
        # The hour in which the states begin is taken whole, so that no charge is missed.
        joint_s = hourly[-1].time_s[-1] if hourly else -math.inf
        later = (one[int(np.searchsorted(one.time_s, joint_s, "right")) :] for one in states)
        parts = Spool((one for some in (hourly, later) for one in some if len(one)), where)
        return Recorded(parts, sum(map(len, hourly)) // 2, end_s - first_s)

    def _with_client(self, work: Callable[[Client], Any]) -> Any:
        """On a connection of its own, which would time out while the answer is worked on."""

        async def connected() -> Any:
            async with logged_in(self._settings.url, self._settings.token_env) as client:
                return await work(client)

        try:
            return asyncio.run(connected())
        except (OSError, import_extra("aiohttp", "home_assistant").ClientError) as error:
            raise DeviceError(str(error) or "it does not answer") from error

    def _place(self, role: Role) -> int | None:
        column = Column(role.kind, role.number)
        return self._columns.index(column) if column in self._columns else None

    def _states(
        self, start_s: float, end_s: float, on_day: Callable[[], None]
    ) -> Iterator[Reading]:
        for span_s in pairwise([*np.arange(start_s, end_s, DAY_S).tolist(), end_s]):
            for key, rows in self._states_within(*span_s, first=span_s[0] == start_s).items():
                for row in rows:
                    for role, state in self._values(key, row):
                        if (place := self._place(role)) is not None:
                            value = role.value(state)
                            yield row["lu"], place, "" if math.isnan(value) else repr(value)
            on_day()

    def _values(self, key: Key, row: Any) -> list[tuple[Role, object]]:
        role = self._roles[key]
        if not key[1]:
            return [(role, row["s"])]
        listed = row.get("a", {}).get(key[1])
        cells = listed if isinstance(listed, list) else [None] * self._cells
        return [(role._replace(number=number), one) for number, one in enumerate(cells, 1)]

    def _states_within(self, start_s: float, end_s: float, first: bool) -> dict[Key, Any]:
        async def each_entity(client: Client) -> dict[Key, Any]:
            found = {}
            for entity_id, attribute in self._roles:  # one by one, to keep the answers small
                answer = await client.ask(
                    "history/history_during_period",
                    **_period(start_s, end_s),
                    entity_ids=[entity_id],
                    include_start_time_state=first,
                    significant_changes_only=False,
                    minimal_response=not attribute,
                    no_attributes=not attribute,
                )
                found[entity_id, attribute] = answer.get(entity_id, ())
            return found

        return dict(self._with_client(each_entity))

    def _assembled(self, readings: Readings) -> Iterator[Chunk]:
        places = range(len(self._columns))
        voltages, thermometers = set(places[1 : 1 + self._cells]), set(places[1 + self._cells :])
        if 0 not in readings.series or voltages.isdisjoint(readings.series):
            return
        names = [f"{kind} {number or ''}".strip() for kind, number in self._columns]
        samples = readings.samples(names, {0}, voltages, thermometers, True)
        while some := list(islice(samples, CHUNK_ROWS)):
            rows = [[float(text or "nan") for text in texts] for _, texts in some]
            yield self._chunk(np.array([unix_s for unix_s, _ in some]), np.array(rows))

    def _hourly(self, start_s: float, end_s: float) -> list[Chunk]:
        """One chunk of the hours that begin in this time, if there are any."""
        roles = {key[0]: role for key, role in self._roles.items() if not key[1]}
        answer = self._with_client(
            lambda client: client.ask(
                "recorder/statistics_during_period",
                **_period(start_s, end_s),
                statistic_ids=list(roles),
                period="hour",
                types=["mean", "min", "max"],
            )
        )
        hours: dict[float, Array] = {}
        for entity_id, rows in answer.items():
            role = roles[entity_id]
            for row in rows:
                hour = hours.setdefault(row["start"], np.full((3, len(self._columns)), np.nan))
                figures = (row.get(name) for name in ("mean", "min", "max"))
                hour[:, self._place(role)] = [role.value(figure) for figure in figures]
        voltages = slice(1, 1 + self._cells)
        starts_ms = sorted(
            start_ms
            for start_ms, (mean, _, _) in hours.items()
            if np.isfinite(mean[0]) and np.isfinite(mean[voltages]).any()
        )
        if not starts_ms:
            return []
        figures_by_hour = np.array([hours[start_ms] for start_ms in starts_ms]).swapaxes(0, 1)
        starts_s = np.array(starts_ms) / 1000
        return [from_hours(*(self._chunk(starts_s, rows) for rows in figures_by_hour))]

    def _chunk(self, unix_s: Array, rows: Array) -> Chunk:
        voltage_v, probes_c = np.split(rows[:, 1:], [self._cells], axis=1)
        valid = (probes_c >= TEMPERATURE_C[0]) & (probes_c <= TEMPERATURE_C[1])
        with np.errstate(invalid="ignore"):
            mean_c = np.where(valid, probes_c, 0).sum(axis=1) / valid.sum(axis=1)
        voltage_v = voltage_v / self._settings.series
        voltage_v[(voltage_v <= 0) | (voltage_v > MOST_CELL_V)] = np.nan
        current_a = np.array([amps if is_current(amps) else math.nan for amps in rows[:, 0]])
        temperature_c = np.repeat(mean_c[:, None], self._cells, axis=1)
        bleed_a = np.zeros_like(voltage_v)
        return Chunk(unix_s, current_a, voltage_v, temperature_c, bleed_a, unix_s=unix_s)


def from_hours(mean: Chunk, lowest: Chunk, highest: Chunk) -> Chunk:
    """Two samples for each hour's statistics, whose time is the hour's start.

    The one in its middle has the mean voltages. The one at its end only completes the charge.
    Where an extreme is no plausible reading, and so NaN, it has spoilt the mean too.
    """
    moved_v = highest.voltage_v - lowest.voltage_v
    spoilt = np.isnan(moved_v) | (moved_v > STEADY_V).any(axis=1, keepdims=True)
    voltage_v = np.repeat(np.where(spoilt, np.nan, mean.voltage_v), 2, axis=0)
    voltage_v[1::2] = np.nan
    mean_a = np.where(np.isnan(highest.current_a - lowest.current_a), np.nan, mean.current_a)
    unix_s = (mean.time_s[:, None] + [HOUR_S / 2, HOUR_S]).ravel()
    current_a, temperature_c, bleed_a = (
        np.repeat(one, 2, axis=0) for one in (mean_a, mean.temperature_c, mean.bleed_a)
    )
    return Chunk(unix_s, current_a, voltage_v, temperature_c, bleed_a, unix_s=unix_s)


def _period(start_s: float, end_s: float) -> dict[str, str]:
    ends = {"start_time": start_s, "end_time": end_s}
    return {name: datetime.fromtimestamp(at_s, UTC).isoformat() for name, at_s in ends.items()}
