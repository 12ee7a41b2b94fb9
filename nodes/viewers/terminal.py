"""The terminal's view: a live table, or plain lines when piped, and a closing summary."""

import time
from contextlib import suppress
from typing import Any

from rich.console import Console
from rich.live import Live

from cellgraph.msgs.topics import (
    BANK_FAULT,
    BANK_STATE,
    FAULT,
    MEASUREMENT,
    STATE,
    TRUTH,
    split_pack,
)
from cellgraph.nodes.bank_as_pack import pack_contexts
from cellgraph.nodes.viewers import terminal_text
from cellgraph.nodes.viewers.base import Viewer, in_a_bank
from cellgraph.runtime.node import Params


class MonitorParams(Params):
    line_period_s: float = 2.0  # between plain lines


class MonitorNode(Viewer):
    Params = MonitorParams
    optional_inputs = (*Viewer.optional_inputs, TRUTH)
    bank_inputs = in_a_bank(MEASUREMENT, *optional_inputs)

    def start(self, snapshot: Any) -> None:
        self._console = Console(markup=False, highlight=False, emoji=False)
        self._prefix = f"{self.context.namespace}: " if self.context.namespace else ""
        self._live: Live | None = None
        if not self._console.is_terminal:
            self._console.width = 120
        elif not self._prefix:  # several packs cannot share one redrawn table
            self._live = Live(console=self._console, auto_refresh=False, transient=True)
            self._live.start()
        self._samples = 0
        self._first_truth: Any = None
        self._next_line = 0.0
        # A bank's packs print their faults and their summaries, and leave the table to the bank.
        contexts = pack_contexts(self.context).items()
        self._packs = {name: MonitorNode(self.params, context) for name, context in contexts}
        for pack in self._packs.values():
            pack.start(None)

    def on_message(self, topic: str, message: Any) -> None:
        name, own = split_pack(topic)
        if name in self._packs:
            self._packs[name].on_message(own, message)
            return
        super().on_message(topic, message)
        if topic in (MEASUREMENT, BANK_STATE):
            self._samples = message["seq"] + 1
        elif topic == TRUTH and message["seq"] == 0:
            self._first_truth = message
        elif topic in (FAULT, BANK_FAULT):
            self._print(terminal_text.fault_line(message, self.latest.view(keep_stale=True)))

    def on_tick(self) -> None:
        view = self.latest.view(keep_stale=True)
        if STATE not in view.age_s and MEASUREMENT not in view.age_s:
            return
        if self._live:
            self._live.update(terminal_text.live_view(view, self._console.height - 8), refresh=True)
        elif time.monotonic() >= self._next_line:
            self._next_line = time.monotonic() + self.params.line_period_s
            self._print(terminal_text.plain_line(view))

    def close(self) -> None:
        if self._live:
            self._live.stop()
        for pack in self._packs.values():
            pack.close()
        view = self.latest.view(keep_stale=True)
        if self._samples:
            summary = terminal_text.summary(view, self._prefix, self._samples, self._first_truth)
            with suppress(OSError):
                self._console.print(summary)

    def _print(self, line: str) -> None:
        self._console.print(self._prefix + line, soft_wrap=True)
