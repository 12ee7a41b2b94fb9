"""The one place that turns a user's file into text."""

import codecs
import gzip
import io
import zipfile
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from cellgraph.common.errors import InputError

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_GZIP = b"\x1f\x8b"


def _as_windows_1252(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeDecodeError)
    return error.object[error.start : error.end].decode("cp1252", "replace"), error.end


codecs.register_error("cellgraph-cp1252", _as_windows_1252)


def _marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes declare, or betray by their zeros."""
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[0::2].count(0), head[1::2].count(0)
    if max(even, odd) > len(head) / 4 and min(even, odd) < len(head) / 16:
        return "utf-16-le" if odd > even else "utf-16-be"
    return None


@dataclass(frozen=True)
class Member:
    """A file inside a zip archive."""

    archive: Path
    name: str

    def __str__(self) -> str:
        return f"{self.archive}/{self.name}"


File = Path | Member


@contextmanager
def _open_member(member: Member) -> Iterator[Any]:
    with open_binary(member.archive) as file, ExitStack() as stack:
        try:
            inside: Any = stack.enter_context(zipfile.ZipFile(file).open(member.name))
        except (RuntimeError, zipfile.BadZipFile) as error:  # a password, or a rare compression
            raise InputError(f"{member}: cannot unpack it ({error}); unpack it first") from None
        try:
            yield io.BufferedReader(inside)
        except (EOFError, zipfile.BadZipFile, zlib.error) as error:
            raise InputError(f"{member}: damaged zip archive ({error}); copy it again") from None


@contextmanager
def open_binary(path: str | File) -> Iterator[io.BufferedReader]:
    """Open a user's file, or say why that cannot be done."""
    if isinstance(path, Member):
        with _open_member(path) as inside:
            yield inside
        return
    try:
        file = open(path, "rb")  # noqa: SIM115
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read it: {reason}; check the path") from None
    with file:
        yield file


@contextmanager
def open_text(path: str | File, encoding: str | None = None) -> Iterator[IO[str]]:
    """Open a text file, gzipped or not, with every kind of line end read as a newline.

    A byte-order mark decides; then `encoding`; then UTF-8, with any bytes that are not UTF-8
    taken as Windows-1252. Digits and ASCII names read the same in every such code page.
    """
    with ExitStack() as stack:
        raw: Any = stack.enter_context(open_binary(path))
        try:
            if raw.peek(2).startswith(_GZIP):
                raw = stack.enter_context(gzip.GzipFile(fileobj=raw))
            chosen = _marked_encoding(raw.peek(1024)[:1024]) or encoding or "utf-8"
            errors = "cellgraph-cp1252" if chosen.startswith("utf-8") else "replace"
            try:
                text = io.TextIOWrapper(raw, chosen, errors)
            except LookupError:
                raise InputError(
                    f"{path}: unknown encoding '{chosen}'; try utf-8, cp1252, gbk or shift_jis"
                ) from None
            yield stack.enter_context(text)
        except (EOFError, gzip.BadGzipFile, zlib.error) as error:
            raise InputError(f"{path}: damaged gzip file ({error}); copy it again") from None
        except UnicodeError as error:
            raise InputError(f"{path}: cannot decode it ({error}); save it as UTF-8") from None


def read_text(path: str | Path, limit: int, encoding: str | None = None) -> str:
    """The whole of a file that holds at most `limit` characters."""
    with open_text(path, encoding) as file:
        text = file.read(limit + 1)
    if len(text) > limit:
        raise InputError(f"{path}: longer than the limit of {limit:,} characters; is it the file?")
    return text.lstrip("\ufeff").rstrip("\x1a\0")


def excerpt(value: object, width: int = 60) -> str:
    """A user's value, quoted and made short and printable for a message."""
    text = repr(value)
    return text if len(text) <= width else text[: width - 3] + "..."
