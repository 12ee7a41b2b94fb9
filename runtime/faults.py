"""What a node has said of its faults."""

import logging
from collections.abc import Mapping
from typing import Any

log = logging.getLogger(__name__)


class PublishedFaults:
    def __init__(self, node: str, logs: bool) -> None:
        self.payloads: dict[tuple[Any, Any], bytes] = {}  # the last word on each code and cell
        self._severities: dict[tuple[Any, Any], Any] = {}  # of the active ones
        self._node, self._logs = node, logs

    def add(self, fault: Mapping[str, Any], payload: bytes) -> None:
        code, cell = key = fault.get("code"), fault.get("cell")
        self.payloads[key] = payload
        before = self._severities.pop(key, None)
        if fault.get("active"):
            self._severities[key] = fault.get("severity")
        if self._logs and (severity := self._severities.get(key)) != before:
            place = f" on cell {cell}" if cell and "pack" not in fault else ""
            line = f"{severity or 'cleared'} {code}{place}: {fault.get('detail', '')}"
            line = "".join(letter if letter.isprintable() else " " for letter in line)
            level = logging.ERROR if severity == "fault" else logging.WARNING
            log.log(level, "%s: %s", self._node, line.removesuffix(": "))

    def tripped(self) -> frozenset[Any]:
        """The active faults, without the warnings."""
        return frozenset(key for key, severity in self._severities.items() if severity == "fault")
