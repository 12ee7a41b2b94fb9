"""The past that the answer about health needs, from the history in `state_dir`."""

import math

import numpy as np

from cellgraph.estimation.health.past import REPLACED, Past, most_points
from cellgraph.storage.history.reader import HistoryReader
from cellgraph.storage.history.schema import CELL_COLUMNS, DAY_S

_CAPACITY = [CELL_COLUMNS.index(name) for name in ("capacity_ah", "capacity_std_ah")]


def stored_past(history: HistoryReader, cells: int) -> Past:
    past, days = Past(cells), history.pack(DAY_S)
    past.add_soc(days["unix_s"], days["min_soc"], days["max_soc"])
    if len(days["unix_s"]):  # a day's date is that of its last sample
        past.first_s -= np.nan_to_num(days["counted_s"][0])
    starts_s = days["start_s"][days["cells"] == cells]
    stride = max(1, math.ceil(len(starts_s) / most_points(cells)))
    chosen = (history.interval(DAY_S, start_s) for start_s in starts_s[::-stride][::-1])
    if found := [day for day in chosen if day and day.cells.shape[1] == cells]:
        capacity_ah, std_ah = np.stack([day.cells[_CAPACITY] for day in found], axis=1)
        past.add_capacity(np.array([day.unix_s for day in found]), capacity_ah, std_ah)
    for event in (event for code in REPLACED for event in history.events(code=code)):
        if event.unix_s and event.state != "cleared":
            past.replace_cell(event.cell, event.unix_s)
    return past
