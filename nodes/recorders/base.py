"""What the nodes that write a growing file share."""

from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.files import check_writable
from cellgraph.runtime.node import Node, Params
from cellgraph.storage.rotation import Rotate, SingleFile, Size, output_files


class OutputParams(Params):
    path: Path
    rotate: Rotate | None = None  # "day", or the size at which a new part begins
    keep: Size | None = None  # the oldest parts are deleted beyond this; implies `rotate: day`

    def check(self) -> None:
        check_writable(self.path)
        if (self.rotate or self.keep) and self.path.exists() and not self.path.is_file():
            raise InputError(f"{self.path} is not a regular file, so it cannot be rotated")

    def files(self) -> SingleFile:
        return output_files(self.path, self.rotate, self.keep)


class DiskNode(Node):
    """A node that writes: the launch goes on without it, and it may wait for an SD card."""

    essential = False
    timeout_s = 60.0
