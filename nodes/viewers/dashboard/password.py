"""The page's password, which is only ever kept as a salted scrypt hash."""

import hashlib
import hmac
import os
import re
import secrets
from dataclasses import dataclass
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.files import replacing

VARIABLE = "CELLGRAPH_DASHBOARD_PASSWORD"
FILE_NAME = "dashboard.password"  # in `state_dir`, unless another file is named
SHORTEST = 8
_FORMAT = "cellgraph-scrypt-1"  # a change of the cost below needs a new version
_COST = {"n": 2**14, "r": 8, "p": 5}  # 16 MB, which a Raspberry Pi can spare


@dataclass(frozen=True)
class PasswordHash:
    salt: bytes
    digest: bytes

    @classmethod
    def of(cls, password: str) -> "PasswordHash":
        if len(password) < SHORTEST:
            raise InputError(f"the page's password needs at least {SHORTEST} characters")
        salt = secrets.token_bytes(16)
        return cls(salt, _scrypt(password, salt))

    def matches(self, password: str) -> bool:
        return hmac.compare_digest(_scrypt(password, self.salt), self.digest)


def _scrypt(password: str, salt: bytes) -> bytes:
    return hashlib.scrypt(password.encode(errors="surrogatepass"), salt=salt, dklen=32, **_COST)


def save_password(path: Path, password: str) -> None:
    hashed = PasswordHash.of(password)
    with replacing(path) as file:
        if not path.is_char_device():
            os.fchmod(file.fileno(), 0o600)
        file.write(f"{_FORMAT} {hashed.salt.hex()} {hashed.digest.hex()}\n".encode())


def load_password(path: Path | None, state_dir: Path | None) -> PasswordHash:
    """From the file that is named, else from the environment, else from `state_dir`."""
    if not path and os.environ.get(VARIABLE):
        return PasswordHash.of(os.environ[VARIABLE])
    path = path or (state_dir / FILE_NAME if state_dir else None)
    how = f"run cellgraph dashboard --set-password {path or 'FILE'}"
    if not path:
        raise InputError(
            f"the page needs a password on the LAN: {how} and name that password_file, "
            f"or set {VARIABLE}"
        )
    try:
        with path.open(encoding="utf-8-sig", errors="replace") as file:
            text = file.read(1000)
    except OSError as error:
        raise InputError(f"the page's password, {path}: {error.strerror}; {how}") from None
    if not (found := re.fullmatch(rf"\s*{_FORMAT} ([0-9a-f]{{32}}) ([0-9a-f]{{64}})\s*", text)):
        raise InputError(f"{path} is not the hash of a password; {how}")
    return PasswordHash(*map(bytes.fromhex, found.groups()))
