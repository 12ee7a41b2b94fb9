"""The names of a growing output: keeping an earlier file, and parts by day or by size."""

import itertools
import logging
import math
import os
import re
import time
from contextlib import suppress
from pathlib import Path
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, ByteSize, TypeAdapter, ValidationError

DAY_S = 86_400
LEAST_BYTES = 100_000  # less is more likely a count of files or days than a size


def _size(value: Any, also: str = "") -> int:
    with suppress(ValidationError, OverflowError):
        if (size := TypeAdapter(ByteSize).validate_python(value)) >= LEAST_BYTES:
            return int(size)
    raise ValueError(f"it must be {also}a size of 100kB or more, such as 500MB or 2GB")


Size = Annotated[int, BeforeValidator(lambda value: _size(value))]
Rotate = Annotated[
    Literal["day"] | int,
    BeforeValidator(lambda value: value if value == "day" else _size(value, "'day', or ")),
]


class SingleFile:
    """One file under the name that the user gave. A file that is there already is renamed."""

    def __init__(self, path: Path) -> None:
        self.path = path
        self._earlier = _identity(path)

    def begin(self, unix_s: float, time_s: float) -> Path:
        """The file to write from this sample on."""
        path = self.path.resolve()  # a link stays, and goes on pointing at the new file
        if self._earlier and _identity(path) == self._earlier:  # else it is ours, before a crash
            names = (path.with_suffix(f".{n}{path.suffix}") for n in itertools.count(1))
            kept = path.rename(next(name for name in names if not name.exists()))
            logging.warning("%s was there already; it is kept as %s", path, kept.name)
        return self.path

    def existing(self) -> list[Path]:
        return [self.path] * self.path.exists()

    def is_over(self, size: int, unix_s: float, time_s: float) -> bool:
        """Whether this sample belongs in a new file, given the present one's size."""
        return False

    def prune(self, closing: bool = False) -> None:
        """Call this with each snapshot."""


class Parts(SingleFile):
    """run.part00001.2026-06-01.mcap and so on.

    A part is never renamed, so a node that goes back to its snapshot finds the part it was in. The
    number gives the order, since a clock can be wrong.
    """

    def __init__(self, path: Path, rotate: Rotate, keep: int | None) -> None:
        self.path, self._rotate, self._keep = path, rotate, keep
        self._number = max((number for number, _ in self._found()), default=0)
        self._day = math.nan
        self._at_snapshot, self._pruned = self._number + 1, self._number

    def _found(self) -> list[tuple[int, Path]]:
        stem, suffix = re.escape(self.path.stem), re.escape(self.path.suffix)
        pattern = re.compile(rf"{stem}\.part(\d{{5,}})(\.\d{{4}}-\d\d-\d\d)?{suffix}")
        files = self.path.parent.iterdir() if self.path.parent.is_dir() else ()
        return sorted(
            (int(hit[1]), path) for path in files if (hit := pattern.fullmatch(path.name))
        )

    def existing(self) -> list[Path]:
        return [path for _, path in self._found()]

    def begin(self, unix_s: float, time_s: float) -> Path:
        self._number, self._day = self._number + 1, _day(unix_s, time_s)
        for number, path in self._found():
            if number == self._number:  # begun after the snapshot that this goes on from
                path.unlink()
        date = time.strftime(".%Y-%m-%d", time.gmtime(unix_s)) if math.isfinite(unix_s) else ""
        return self.path.with_name(
            f"{self.path.stem}.part{self._number:05}{date}{self.path.suffix}"
        )

    def is_over(self, size: int, unix_s: float, time_s: float) -> bool:
        if self._rotate == "day":
            return abs(_day(unix_s, time_s) - self._day) >= 1
        return size >= self._rotate

    def prune(self, closing: bool = False) -> None:
        """Delete the oldest parts until the finished ones fit. A snapshot's own part stays."""
        needed = self._number if closing else min(self._at_snapshot, self._number)
        self._at_snapshot = self._number
        if self._keep is None or needed <= self._pruned:
            return
        self._pruned, total = needed, 0
        for number, path in reversed(self._found()):
            with suppress(FileNotFoundError):  # the user may move parts away at any time
                total += path.stat().st_size if number < self._number else 0
                if total > self._keep and number < needed:
                    path.unlink()
                    path.with_name(f".{path.name}.index").unlink(missing_ok=True)


def output_files(path: Path, rotate: Rotate | None = None, keep: int | None = None) -> SingleFile:
    return Parts(path, rotate or "day", keep) if rotate or keep else SingleFile(path)


def _day(unix_s: float, time_s: float) -> float:
    return (unix_s if math.isfinite(unix_s) else time_s) // DAY_S


def _identity(path: Path) -> tuple[int, int] | None:
    """Of a file that is worth keeping. Our own output, as in `/dev/stdout`, is not renamed."""
    if not path.is_file() or not (status := path.stat()).st_size:
        return None
    with suppress(OSError):
        if os.path.samestat(status, os.fstat(1)):
            return None
    return status.st_ino, status.st_mtime_ns
