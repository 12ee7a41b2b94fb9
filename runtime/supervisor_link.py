"""A process's tie to the supervisor: signs of life, orders by signal, and crash snapshots.

None of it goes over the bus, so a frozen broker cannot make healthy nodes look dead.
"""

import json
import logging
import os
import pickle
import signal
from pathlib import Path
from typing import Any

log = logging.getLogger(__name__)

STOP = signal.SIGTERM
FINISH = signal.SIGUSR1  # to a sensor: send no more samples


class SupervisorLink:
    def __init__(self, name: str, pipe: int, snapshot: Path, restarts: int) -> None:
        """`snapshot` lies in the launch's private folder, which makes pickle safe to use."""
        self.restarts = restarts
        self.stopping = self.finishing = False
        self._name, self._pipe, self._path = name, pipe, snapshot
        self._warned = False
        signal.signal(STOP, lambda *_: setattr(self, "stopping", True))
        signal.signal(FINISH, lambda *_: setattr(self, "finishing", True))

    def tell(self, **news: object) -> None:
        try:
            os.write(self._pipe, json.dumps(news).encode() + b"\n")
        except BrokenPipeError:
            self.stopping = True

    def save(self, state: object) -> None:
        scratch = self._path.with_name(f"{self._path.name}.new")
        try:
            with scratch.open("wb") as file:
                pickle.dump(state, file, pickle.HIGHEST_PROTOCOL)
            scratch.replace(self._path)
        except OSError as error:
            if not self._warned:
                self._warned = True
                log.warning("%s: no crash snapshot, running on without: %s", self._name, error)

    def load(self) -> Any:
        try:
            return pickle.loads(self._path.read_bytes())
        except FileNotFoundError:
            return None
