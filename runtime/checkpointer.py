"""Keeping a node's checkpoint in `state_dir` from one launch to the next.

A thread does the writing, because one sync can take an SD card many seconds.
"""

import logging
import math
import time
from collections import deque
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any, Protocol, runtime_checkable

from cellgraph.runtime.node import Node
from cellgraph.runtime.time_off import boot_id, time_off_s
from cellgraph.storage.checkpoint import Checkpoint, pack_state, set_aside
from cellgraph.storage.state_dir import NodeFiles, Owner

log = logging.getLogger(__name__)

FIRST_SAVE_S = 5.0
RETRY_S = 60.0
# Of a launch's 2,000 syncs a day, the history takes 300, and a fault that keeps coming and going
# up to 4 in each HOLD_OFF_S, which is 384. A save takes two.
ROUTINE_SAVES_A_DAY = 600
HOLD_OFF_S = 900.0


def save_period_s(kinds: Iterable[type[Node]]) -> float:
    """How often each of a machine's nodes may save."""
    savers = sum(kind.checkpoint is not Node.checkpoint for kind in kinds)
    return 86_400 * max(1, savers) / ROUTINE_SAVES_A_DAY


@runtime_checkable
class Regroups(Protocol):
    """A node whose state is by cell, so that it can go on from another grouping's checkpoints."""

    def regrouped(self, saved: dict[str, Any], held: range, wanted: list[int]) -> dict[str, Any]:
        """Its checkpoint, with the `wanted` cells as in one that holds the cells `held`."""


class Checkpointer:
    def __init__(self, node: Node, state_dir: Path | None, period_s: float = math.inf) -> None:
        self.trouble = ""
        self._node, self._period_s = node, period_s
        self._next_save = time.monotonic() + FIRST_SAVE_S
        self._hold_off_until = self._saved_at = -math.inf
        self._faults: frozenset[Any] = frozenset()
        self._saved_faults = self._faults
        self._writer = ThreadPoolExecutor(1)
        self._unwritten: deque[tuple[bytes, float]] = deque(maxlen=1)  # the newest wins
        pack, cells = node.context.pack, node.context.cells
        owner = Owner(
            type(node).__name__,
            [pack.cells, pack.parallel, cells.start, cells.stop] if pack else None,
            pack.cell.fingerprint if pack else None,
            [getattr(node.params, name) for name in node.identity],
            node.survives_cell_change,
            isinstance(node, Regroups),
        )
        self._files = NodeFiles(state_dir, node.context.name, owner) if state_dir else None

    def resume(self) -> None:
        files = self._files
        if files is None or self._node.checkpoint() is None:
            return
        try:
            for remark in files.resume(self._take, self._set_aside):
                log.warning("%s", remark)
        except OSError as error:
            log.warning("%s: %s, so nothing is saved", error.filename, error.strerror)
            self.trouble, self._files = "not saving checkpoints", None

    def _set_aside(self, path: Path, reason: str) -> None:
        log.warning("%s is not used: %s; it is kept as %s", path, reason, set_aside(path).name)

    def _take(self, saved: Checkpoint, held: range, wanted: list[int], edited: bool) -> None:
        node, state = self._node, saved.state
        if isinstance(node, Regroups):
            state = node.regrouped(state, held, wanted)
        before, node.cell_changed = node.checkpoint(), edited
        try:
            node.resume(state, time_off_s(saved.saved_at, saved.owner.get("boot")))
        except (ValueError, LookupError, TypeError):
            node.cell_changed = False
            node.resume(before or {}, 0.0)  # the failed attempt may have been taken up in part
            raise

    def note_faults(self, active: frozenset[Any], now: float) -> None:
        """A fault that is not on disk is saved at once. Other changes may be held off: a power
        cut then brings a cleared fault back, which is the safe side."""
        self._faults = active
        if active - self._saved_faults:
            self._next_save = now
        elif (allowed_at := max(now, self._hold_off_until)) < self._next_save:
            self._next_save, self._hold_off_until = allowed_at, allowed_at + HOLD_OFF_S

    def is_due(self, now: float) -> bool:
        return now >= (self._saved_at + RETRY_S if self.trouble else math.inf) or (
            now >= self._next_save
        )

    def save(self, now: float, age_s: float = 0.0) -> None:
        """`age_s` is how long the node has had no news, which the next launch counts as off."""
        self._saved_at, self._next_save = now, now + self._period_s
        self._saved_faults = self._faults
        if self._files and (state := self._node.checkpoint()) is not None:
            self._unwritten.append((pack_state(state), time.time() - age_s))
            self._writer.submit(self._write, self._files)

    def close(self) -> None:
        """Wait for the disk."""
        self._writer.shutdown()

    def _write(self, files: NodeFiles) -> None:
        if not self._unwritten:
            return
        try:
            files.write(*self._unwritten.popleft(), boot_id())
            self.trouble = ""
        except Exception as error:  # in a thread, anything else would pass in silence
            reason = getattr(error, "strerror", None) or error
            if not self.trouble:
                log.warning("cannot save %s: %s; running on without", files.path, reason)
            self.trouble = f"cannot save its checkpoint: {reason}"
