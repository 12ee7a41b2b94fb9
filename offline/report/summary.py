"""The end of a run as a table with one row per cell."""

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array
from cellgraph.estimation.health.assessment import FIELDS, cell_fade, is_learnt
from cellgraph.offline.report.digest import Digest


def summary_table(digest: Digest) -> tuple[list[str], Array]:
    """The columns' names, and the rows."""
    table = {"cell": np.arange(1.0, digest.cells + 1)} | {
        name: digest.final(name) for name in FIELDS
    }
    room_ah = (1 - table["soc"].clip(0, 1)) * table["capacity_ah"]
    each_ah = enumerate(table["capacity_ah"])
    fades = (cell_fade(digest.past, cell, ah, digest.findings) for cell, ah in each_ah)
    rate, bound = np.array([one or (np.nan, np.nan) for one in fades]).T / digest.cell.nameplate_ah
    table |= {
        "soh": table["capacity_ah"] / digest.cell.nameplate_ah,
        "behind_ah": room_ah - room_ah.min(),
        "fade_per_year": rate,
        "fade_per_year_std": bound / SIGMAS,
        "voltage_error_rms_v": digest.rms_error_v,
        "learnt": is_learnt(table["capacity_ah"], table["capacity_std_ah"]),
    }
    if not digest.has_figures():
        kept = "cell", "voltage_error_rms_v", "learnt"
        table = {
            name: values if name in kept else np.nan * values for name, values in table.items()
        }
        table["learnt"] = np.zeros(digest.cells)
    return list(table), np.column_stack(list(table.values()))
