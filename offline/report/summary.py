"""The end of a run as a table with one row per cell."""

import numpy as np

from cellgraph.common.bounds import SIGMAS
from cellgraph.common.samples import Array
from cellgraph.estimation.health.assessment import FIELDS
from cellgraph.estimation.health.fade import fade
from cellgraph.offline.report.digest import Digest


def summary_table(digest: Digest) -> tuple[list[str], Array]:
    """The columns' names, and the rows."""
    table = {"cell": np.arange(1.0, digest.cells + 1)} | {
        name: digest.final(name) for name in FIELDS
    }
    room_ah = (1 - table["soc"].clip(0, 1)) * table["capacity_ah"]
    fades = (fade(*digest.past.capacity(cell)) for cell in range(digest.cells))
    clear = [one if one and one.is_clear else (np.nan, np.nan) for one in fades]
    rate, bound = np.array(clear).T / digest.cell.nameplate_ah
    table |= {
        "soh": table["capacity_ah"] / digest.cell.nameplate_ah,
        "behind_ah": room_ah - room_ah.min(),
        "fade_per_year": rate,
        "fade_per_year_std": bound / SIGMAS,
        "voltage_error_rms_v": digest.rms_error_v,
    }
    return list(table), np.column_stack(list(table.values()))
