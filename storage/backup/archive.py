"""The format of a backup.

It is a zip archive of the folder's files under `state/`, and of `backup.json`, which has
`format`, `version`, `saved_at` (Unix time) and the names of the `files`.
"""

import json
import re
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from pydantic import BaseModel, Field, ValidationError

from cellgraph.common.errors import InputError
from cellgraph.common.text import excerpt, open_binary

FORMAT = "cellgraph backup"
VERSION = 1
MANIFEST = "backup.json"
MAX_MANIFEST = 10_000_000  # bytes
STATE_FILE = re.compile(r".+\.(?:checkpoint|sqlite)(?:\.set-aside-\d+)?(?:-wal|-shm)?")
ZIP_ERRORS = (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError)


class Manifest(BaseModel):
    format: str = FORMAT
    version: int = VERSION
    saved_at: float = Field(ge=0, lt=1e11)
    files: list[str] = Field(min_length=1)


@contextmanager
def reading(
    path: Path,
) -> Iterator[tuple[zipfile.ZipFile, Manifest]]:
    with open_binary(path) as file:
        try:
            archive = zipfile.ZipFile(file)
            with archive.open(MANIFEST) as member:
                stated = json.loads(member.read(MAX_MANIFEST))
            if stated["format"] != FORMAT:
                raise ValueError(f"its format is {excerpt(stated['format'])}")
            if stated["version"] != VERSION:
                raise InputError(
                    f"{path} is of version {excerpt(stated['version'])}, and this release "
                    f"reads {VERSION}; upgrade"
                )
            manifest = Manifest.model_validate(stated)
        except InputError:
            raise
        except (*ZIP_ERRORS, ValueError, LookupError, TypeError, OSError) as error:
            reason = f"{MANIFEST} is wrong" if isinstance(error, ValidationError) else error
            raise InputError(f"{path} is no cellgraph backup, or damaged ({reason})") from None
        yield archive, manifest
