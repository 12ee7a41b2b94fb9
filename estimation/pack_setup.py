"""Which pack is estimated, and with what options. A state folder notes it, to be opened alone."""

from dataclasses import dataclass, replace
from typing import Any, Self

from cellgraph.estimation.cell import Cell, cell_from_dict
from cellgraph.estimation.health.window import Window, soc_window
from cellgraph.estimation.options import Options, read_settings


@dataclass(frozen=True)
class PackSetup:
    cell: Cell  # one series position: already scaled by `parallel`
    options: Options
    parallel: int = 1
    series: int = 1  # the cells in series that each estimated cell is the mean of
    full_v: float | None = None  # per cell: what the owner takes for 100 % of the pack
    empty_v: float | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "cell", self.cell.sized_for(self.options.capacity_ah))

    @property
    def window(self) -> Window:
        return soc_window(self.cell, self.full_v, self.empty_v)

    def to_saved(self) -> dict[str, Any]:
        return {
            "cell": self.cell.to_dict(),
            "generic": [self.cell.generic, self.cell.chemistry_only],
            "options": self.options.model_dump(mode="json", exclude_defaults=True),
            "sizes": [self.parallel, self.series, self.full_v, self.empty_v],
        }

    @classmethod
    def from_saved(cls, saved: dict[str, Any]) -> Self:
        generic, chemistry_only = saved["generic"]
        cell = cell_from_dict(saved["cell"], "the saved cell")
        cell = replace(cell, generic=generic, chemistry_only=chemistry_only)
        return cls(cell, read_settings(Options, saved["options"], "its options"), *saved["sizes"])

    def without_guesses(self) -> Self:
        guesses = {"initial_soc": None, "capacity_ah": None}
        return replace(self, options=self.options.model_copy(update=guesses))

    def unused_guesses(self) -> str:
        """What to tell a user who gives a guess beside a saved state; empty if none is given."""
        guesses = {name: getattr(self.options, name) for name in ("initial_soc", "capacity_ah")}
        given = [f"{name} {value}" for name, value in guesses.items() if value is not None]
        return (
            f"{' and '.join(given)}: a guess counts only at the first start, so the saved "
            "estimates are kept. To start from the guess, name a new state folder"
        ) * bool(given)
