"""Which cells to bleed now, on a chip that cannot bleed them all at once."""

from collections.abc import Sequence

READINGS_PER_TURN = 10


class BleedTurns:
    """Never two neighbours, at most `most` cells, and those that have waited longest first.

    Turns end on a reading, so that what a reading shows is what flowed since the one before.
    """

    def __init__(self, cells: int, most: int) -> None:
        self._queue = list(range(cells))
        self._most = most
        self._chosen: list[int] = []
        self._readings = 0

    def choose(self, wanted: Sequence[bool]) -> list[int]:
        """The indices of the wanted cells whose turn it is."""
        chosen: list[int] = []
        for cell in self._queue:
            has_room = len(chosen) < self._most and not {cell - 1, cell + 1} & set(chosen)
            if has_room and cell < len(wanted) and wanted[cell]:
                chosen.append(cell)
        self._chosen = chosen
        return chosen

    def count_reading(self) -> None:
        self._readings += 1
        if self._readings % READINGS_PER_TURN == 0:
            self._queue.sort(key=self._chosen.__contains__)
