"""What a fleet keeps of a pack between runs, beside its state: the files done, and the answer."""

import hashlib
from pathlib import Path
from typing import Literal, NamedTuple, Self

from pydantic import BaseModel, ConfigDict

from cellgraph.common.files import replacing
from cellgraph.estimation.health.facts import Health

FILE = "progress.json"


class Mark(NamedTuple):
    """Of a log's content. The first two save reading it."""

    size: int
    modified_ns: int
    digest: str

    @classmethod
    def of(cls, path: Path, before: "Mark | None") -> "Mark":
        status = path.stat()
        if before and before[:2] == (status.st_size, status.st_mtime_ns):
            return before
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
        return cls(status.st_size, status.st_mtime_ns, digest)


class Progress(BaseModel):
    model_config = ConfigDict(ser_json_inf_nan="constants")

    version: Literal[1] = 1
    settings: str  # the pack's fingerprint
    logs: dict[Path, Mark]
    samples: int
    last_time_s: float
    last_unix_s: float
    health: Health
    cells: dict[str, list[float]]  # the summary table's columns
    remarks: list[str]  # about the logs

    @classmethod
    def read(cls, folder: Path) -> Self | None:
        """None if there is none to go on from. The logs can always make it again."""
        try:
            return cls.model_validate_json((folder / FILE).read_bytes())
        except (OSError, ValueError):
            return None

    def write(self, folder: Path) -> None:
        with replacing(folder / FILE) as file:
            file.write(self.model_dump_json().encode())
