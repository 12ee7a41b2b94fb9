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
from typing import Any

from cellgraph.runtime.node import Node
from cellgraph.runtime.time_off import boot_id, time_off_s
from cellgraph.storage.checkpoint import (
    check_owner,
    pack_state,
    read_checkpoint,
    set_aside,
    write_checkpoint,
)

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


class Checkpointer:
    def __init__(self, node: Node, state_dir: Path | None, period_s: float = math.inf) -> None:
        self.trouble = ""
        self._node, self._period_s = node, period_s
        self._path = state_dir / f"{node.context.name}.checkpoint" if state_dir else None
        self._next_save = time.monotonic() + FIRST_SAVE_S
        self._hold_off_until = self._saved_at = -math.inf
        self._faults: frozenset[Any] = frozenset()
        self._saved_faults = self._faults
        self._writer = ThreadPoolExecutor(1)
        self._unwritten: deque[tuple[bytes, float]] = deque(maxlen=1)  # the newest wins
        pack, cells = node.context.pack, node.context.cells
        self._owner = {
            "kind of node": type(node).__name__,
            "pack": pack and [pack.cells, pack.parallel, cells.start, cells.stop],
            "cell model": pack and pack.cell.fingerprint,
            "estimator": [getattr(node.params, name) for name in node.identity],
        }

    def resume(self) -> None:
        fresh = self._node.checkpoint() if self._path and self._path.exists() else None
        if self._path is None or fresh is None:
            return
        try:
            saved = read_checkpoint(self._path, {})
            self._check_owner(saved.owner)
            self._node.resume(saved.state, time_off_s(saved.saved_at, saved.owner.get("boot")))
        except (ValueError, LookupError, TypeError, OSError) as error:
            self._node.cell_changed = False
            self._node.resume(fresh, 0.0)  # the failed attempt may have been taken up in part
            try:
                outcome = f"it is kept as {set_aside(self._path).name}"
            except OSError as refusal:
                outcome = f"it cannot be renamed ({refusal.strerror}), so nothing is saved"
                self.trouble = "not saving checkpoints"
            log.warning("%s is not used: %s; %s. Starting afresh", self._path, error, outcome)
            self._path = None if self.trouble else self._path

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
        if self._path and (state := self._node.checkpoint()) is not None:
            self._unwritten.append((pack_state(state), time.time() - age_s))
            self._writer.submit(self._write, self._path)

    def close(self) -> None:
        """Wait for the disk."""
        self._writer.shutdown()

    def _check_owner(self, saved: dict[str, Any]) -> None:
        pack = self._node.context.pack
        if pack and self._node.survives_cell_change:
            cells, _parallel, *group = saved["pack"]
            ours = {"cell model": pack.cell.fingerprint, "pack": [cells, pack.parallel, *group]}
            self._node.cell_changed = saved | ours != saved
            saved = saved | ours
        check_owner(saved, self._owner)

    def _write(self, path: Path) -> None:
        if not self._unwritten:
            return
        try:
            write_checkpoint(path, self._owner | {"boot": boot_id()}, *self._unwritten.popleft())
            self.trouble = ""
        except Exception as error:  # in a thread, anything else would pass in silence
            reason = getattr(error, "strerror", None) or error
            if not self.trouble:
                log.warning("cannot save %s: %s; running on without", path, reason)
            self.trouble = f"cannot save its checkpoint: {reason}"
