"""A state folder: who may write it, and which of its checkpoints a node goes on from."""

import fcntl
import math
import os
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from cellgraph.common.errors import InputError
from cellgraph.storage.checkpoint import Checkpoint, check_owner, read_checkpoint, write_checkpoint

_GROUP = r"_(\d+)(?:-(\d+))?"  # the end of a process's name: its first and last cell


class Moment(NamedTuple):
    """When a sample was taken."""

    time_s: float
    unix_s: float  # NaN without a date

    def since_s(self, earlier: "Moment") -> float:
        """Infinity where the two are not on one clock, or are in the wrong order."""
        undated = math.isnan(self.unix_s) and math.isnan(earlier.unix_s)
        gap_s = self.time_s - earlier.time_s if undated else self.unix_s - earlier.unix_s
        return gap_s if gap_s >= 0 else math.inf


def last_sample(state: Mapping[str, Any]) -> Moment | None:
    return Moment(*state["last_sample"]) if state.get("last_sample") else None


def lock(folder: Path, host: str | None = None) -> int:
    """Make the folder, and hold it for as long as the returned descriptor is open."""
    if folder.exists() and not folder.is_dir():
        raise InputError(f"state_dir {folder} is a file; name a folder")
    folder.mkdir(parents=True, exist_ok=True)
    descriptor = os.open(folder / f".{host or 'launch'}.lock", os.O_CREAT, 0o644)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError as error:
        os.close(descriptor)
        raise InputError(
            f"another launch uses {folder}, or an estimate does; stop it, or give each its own"
        ) from error
    return descriptor


class Owner(NamedTuple):
    """What a checkpoint is tied to."""

    kind: str
    pack: list[int] | None  # cells in series and in parallel, and the range of this node's
    cell_model: str | None
    estimator: list[Any]
    survives_cell_change: bool = True
    regroups: bool = False  # its state is by cell, so it can be put together from other groups'

    def header(self) -> dict[str, Any]:
        return dict(zip(("kind of node", "pack", "cell model", "estimator"), self, strict=False))

    def check(self, saved: dict[str, Any]) -> bool:
        """Refuse another's checkpoint. Says whether the cell has been edited since it was saved."""
        edited = False
        if self.pack and self.survives_cell_change:
            cells, parallel, *group = saved["pack"]
            edited = [saved["cell model"], parallel] != [self.cell_model, self.pack[1]]
            pack = [cells, self.pack[1], *(self.pack[2:] if self.regroups else group)]
            saved = saved | {"cell model": self.cell_model, "pack": pack}
        check_owner(saved, self.header())
        return edited


# Takes up a checkpoint, or raises. It is told the cells held and wanted, and of an edited cell.
Take = Callable[[Checkpoint, range, list[int], bool], None]


class NodeFiles:
    """One node's checkpoint, and those that can stand in: set aside, or of another grouping.

    Each run writes a higher `generation` than it finds, so the newest is known without a clock.
    """

    def __init__(self, folder: Path, name: str, owner: Owner) -> None:
        self.path, self._owner = folder / f"{name}.checkpoint", owner
        self._cells = range(*owner.pack[2:]) if owner.pack and owner.regroups else range(1)
        self._generation = 0
        self.refused: dict[Path, str] = {}  # why `resume` left cells without a state

    def resume(self, take: Take, refuse: Callable[[Path, str], None]) -> Iterator[str]:
        """Offer the checkpoints to `take`, the newest first, until every cell has one.

        `refuse` is told if this node's own file is of no use. Yields what a user should know.
        """
        found, reasons = self._read()
        missing = list(self._cells)
        taken: list[Any] = []
        for path, saved in found:
            try:
                held = range(*saved.owner["pack"][2:]) if self._owner.regroups else self._cells
                if wanted := [cell for cell in missing if cell in held]:
                    take(saved, held, wanted, self._owner.check(saved.owner))
                    missing, taken = [cell for cell in missing if cell not in held], [*taken, path]
            except (ValueError, LookupError, TypeError) as error:
                reasons[path] = str(error)
        self.refused = {p: why for p, why in reasons.items() if missing and not _is_set_aside(p)}
        if self.path in reasons:
            refuse(
                self.path, reasons.pop(self.path) + ", so the node starts afresh" * bool(missing)
            )
        for path in filter(_is_set_aside, taken):
            yield f"{path} fits again, and is taken back"
            if path.stem == self.path.name and not self.path.exists():
                path.rename(self.path)
        if missing and (others := [path for path in reasons if not _is_set_aside(path)]):
            yield f"{others[0]} is not used: {reasons[others[0]]}"

    def write(self, state: Any, saved_at: float, boot: str | None = None) -> None:
        if not self._generation:
            found = self._read()[0]
            self._generation = 1 + (_rank(found[0])[0] if found else 0)
        header = self._owner.header() | {"boot": boot, "generation": self._generation}
        write_checkpoint(self.path, header, state, saved_at)

    def paths(self) -> list[Path]:
        """The files whose names say that they may hold any of this node's state."""
        name, group = self.path.stem, "()()"
        if self._owner.regroups:
            name, group = re.sub(f"{_GROUP}$", "", name), f"(?:{_GROUP})?"
        pattern, paths = rf"{re.escape(name)}{group}\.checkpoint(?:\.set-aside-\d+)?", []
        with suppress(OSError):
            for entry in sorted(os.listdir(self.path.parent)):
                if named := re.fullmatch(pattern, entry):
                    first, last = int(named[1] or 0), int(named[2] or named[1] or self._cells.stop)
                    if first < self._cells.stop and last >= self._cells.start:
                        paths.append(self.path.with_name(entry))
        return paths

    def _read(self) -> tuple[list[tuple[Path, Checkpoint]], dict[Path, str]]:
        """The readable files, the newest first; and what is wrong with the others."""
        found, reasons = [], {}
        for path in self.paths():
            try:
                found.append((path, read_checkpoint(path, {})))
            except (InputError, OSError) as error:
                reasons[path] = str(error)
        return sorted(found, key=_rank, reverse=True), reasons


def _is_set_aside(path: Path) -> bool:
    return path.suffix != ".checkpoint"


def _rank(file: tuple[Path, Checkpoint]) -> tuple[int, bool, float]:
    path, saved = file
    return saved.owner.get("generation", 0), not _is_set_aside(path), saved.saved_at
