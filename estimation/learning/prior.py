"""What a cell file says of the fit's unknowns before there are any rows."""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import block_diag

from cellgraph.common.samples import Array
from cellgraph.estimation.cell import Cell
from cellgraph.estimation.circuit import taper
from cellgraph.estimation.data_sheet import as_prior
from cellgraph.estimation.learning import tuning
from cellgraph.estimation.learning.rows import PATHS
from cellgraph.estimation.learning.unknowns import (
    ACTIVATION,
    COARSE,
    DIFFUSION,
    HYSTERESIS,
    KNOTS,
    MEDIUM,
    NARROW_SHARE,
    OCV,
    PATH,
    SERIES_ACTIVATION,
    SHAPE,
    SHARED,
)
from cellgraph.estimation.models.rc import parameters as grid
from cellgraph.estimation.models.rc.parameters import RcParameters
from cellgraph.estimation.tuning import DIFFUSION_S


def path_factors(shared: Array, colder: Array) -> Array:
    """On each path's resistance, as a last axis. `colder` is 1/T less that at 25 °C."""
    activation_k = shared[[SERIES_ACTIVATION] + [ACTIVATION] * (PATHS - 1)]
    return np.asarray(np.exp(shared[PATH] + activation_k * colder))


def correlation(distance: Array) -> Array:
    """Matérn's of order 3/2: smooth, but able to bend anywhere."""
    scaled = np.sqrt(3) * np.abs(distance[:, None] - distance)
    return np.asarray((1 + scaled) * np.exp(-scaled))


@dataclass
class Prior:
    cell: Cell
    lost: float = 0.0  # the share of its capacity; a fitted curve ages with it

    def __post_init__(self) -> None:
        self.cell = cell = as_prior(self.cell)
        self.parameters: RcParameters = cell.build("rc").parameters
        self.guessed = cell.chemistry_only
        self.common_std_v = tuning.COMMON_STD_V[not self.guessed]
        self.chemistry, self.taper = cell.chemistry, np.array(cell.chemistry.taper)
        used_s = [branch.time_constant_s for branch in self.parameters.branches]
        self.table = self.parameters.grid()
        self.table[:, :, grid.SERIES :] *= cell.capacity_ah
        if len(used_s) < grid.BRANCHES:
            total = self.table[:, :, grid.SERIES :].sum(axis=-1)
            self.table[:, :, grid.BRANCH + len(used_s)] = 0.1 * total
        spare_s = [tuning.SLOW_BRANCH_S] * (grid.BRANCHES - len(used_s))
        self.time_constants_s = np.array(used_s + spare_s)
        self.lagging = 1 + grid.nearest_branch(self.time_constants_s, DIFFUSION_S)
        self.file_shape = np.log(self.at(slice(grid.SERIES, None), COARSE).sum(axis=1))
        self.top_v = float(cell.ocv_v(self.chemistry.balances_from))

    def at(self, column: int | slice, soc: Array, temperature_c: Array | float = 25.0) -> Array:
        columns = np.atleast_3d(self.table[:, :, column])
        found = grid.interpolate(columns, soc, np.broadcast_to(temperature_c, soc.shape))
        return found if isinstance(column, slice) else found[..., 0]

    def as_new(self, soc: Array, lost: float) -> Array:
        """Where on the file's curve a cell is at this SOC, once it has lost a share of lithium."""
        return np.asarray(soc - lost * taper(self.taper, np.maximum(soc, 0.0)))

    def warp_std(self, soc: Array) -> Array:
        """By how much SOC a feature of the true curve may lie beside the file's."""
        scatter = self.chemistry.scatter(soc)
        new, aged = tuning.AGED_WARP
        return scatter * (1.0 if self.guessed else min(new + aged * self.lost, 1.0))

    def level_std_v(self, soc: Array) -> Array:
        if self.guessed:
            return np.full(len(soc), tuning.LEVEL_STD_V)
        return np.hypot(self.at(grid.OCV_ERROR, soc), tuning.LEVEL_STD_V / 3)

    def curve_std_v(self, soc: Array) -> Array:
        above_v, below_v = (self.cell.ocv_v(soc + way * self.warp_std(soc)) for way in (1, -1))
        return np.asarray(np.hypot((above_v - below_v) / 2, self.level_std_v(soc)))

    def soc_std(self, soc: Array) -> Array:
        """How well the file's curve tells the SOC from one voltage at rest."""
        slope_v = (self.cell.ocv_v(soc + 0.005) - self.cell.ocv_v(soc - 0.005)) / 0.01
        level_v = np.hypot(self.level_std_v(soc), self.common_std_v)
        return np.asarray(np.hypot(self.warp_std(soc), level_v / (np.abs(slope_v) + 1e-3)))

    def resistances(self, shared: Array) -> Array:
        """Of each path, half full and at 25 °C."""
        factors = np.exp(shared[PATH] + np.interp(0.5, COARSE, shared[SHAPE]))
        return np.asarray(self.at(slice(grid.SERIES, None), np.array(0.5)) * factors)

    def history_settings(self) -> Array:
        circuit = 2 / self.parameters.hysteresis_soc, 0.0, *(1 / self.time_constants_s)
        resistances = self.resistances(np.zeros(SHARED))
        return np.array([self.cell.capacity_ah, self.top_v, *circuit, *resistances])

    def shared(self, temperature_c: float) -> tuple[Array, Array]:
        """The mean and the covariance of the shared unknowns, but for `SIZE` and the count's."""
        ocv_v, std_v = self.cell.ocv_v(KNOTS, temperature_c), self.curve_std_v(KNOTS)
        index = np.arange(len(KNOTS))
        near = 0.8 * correlation(index / 12) + 0.2 * correlation(index / 3)
        curve = std_v * near * std_v[:, None] + (4 * self.common_std_v) ** 2
        curve += 2e-4**2 * np.eye(len(KNOTS))
        hysteresis_v = self.at(grid.HYSTERESIS, MEDIUM, temperature_c)
        loose = 1.0 if self.guessed else 0.5
        std_v = 0.5 * loose * hysteresis_v + 0.003
        along = 0.5 + 0.5 * correlation(np.arange(len(COARSE)) / 2)
        sides = 0.4 + 0.4 * correlation(MEDIUM / tuning.WARP_SOC) + 0.2 * correlation(MEDIUM / 0.05)
        paths = (0.7 * loose) ** 2 * (1 + np.eye(PATHS))
        singles = np.diag([0.3, 2000.0, 1500.0, 0.03, 1.0]) ** 2
        covariance = block_diag(
            curve,
            std_v * sides * std_v[:, None],
            0.4**2 * along,
            paths,
            np.eye(4),
            singles,
            np.eye(2),
        )
        mean = np.zeros(SHARED)
        mean[OCV], mean[HYSTERESIS] = ocv_v, hysteresis_v
        file = self.parameters
        mean[[NARROW_SHARE, DIFFUSION]] = (
            (0.3, 0.01) if self.guessed else (file.narrow_share, file.diffusion)
        )
        return mean, covariance
