"""Keeping a node's checkpoint in `state_dir` from one launch to the next."""

import logging
import time
from pathlib import Path
from typing import Any

from cellgraph.runtime.node import Node
from cellgraph.runtime.time_off import boot_id, time_off_s
from cellgraph.storage.checkpoint import (
    check_owner,
    read_checkpoint,
    set_aside,
    write_checkpoint,
)

log = logging.getLogger(__name__)

FIRST_SAVE_S = 5.0
SAVE_S = 60.0


class Checkpointer:
    def __init__(self, node: Node, state_dir: Path | None) -> None:
        self.trouble = ""
        self._node = node
        self._path = state_dir / f"{node.context.name}.checkpoint" if state_dir else None
        self._next_save = time.monotonic() + FIRST_SAVE_S
        pack, cells = node.context.pack, node.context.cells
        self._owner = {
            "kind of node": type(node).__name__,
            "pack": pack and [pack.cells, pack.parallel, cells.start, cells.stop],
            "cell model": pack and pack.cell.fingerprint,
            "estimator": [getattr(node.params, name) for name in node.identity],
        }

    def is_due(self, now: float) -> bool:
        return now >= self._next_save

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

    def _check_owner(self, saved: dict[str, Any]) -> None:
        pack = self._node.context.pack
        if pack and self._node.survives_cell_change:
            cells, _parallel, *group = saved["pack"]
            ours = {"cell model": pack.cell.fingerprint, "pack": [cells, pack.parallel, *group]}
            self._node.cell_changed = saved | ours != saved
            saved = saved | ours
        check_owner(saved, self._owner)

    def save(self) -> None:
        self._next_save = time.monotonic() + SAVE_S
        if self._path is None or (state := self._node.checkpoint()) is None:
            return
        try:
            write_checkpoint(self._path, self._owner | {"boot": boot_id()}, state, time.time())
            self.trouble = ""
        except OSError as error:
            if not self.trouble:
                log.warning("cannot save %s: %s; running on without", self._path, error.strerror)
            self.trouble = f"cannot save its checkpoint: {error.strerror}"
