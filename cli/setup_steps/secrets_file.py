"""The secrets beside a launch file, in lines that both a shell and systemd read."""

import os
import shlex
from collections.abc import Iterable
from pathlib import Path

from cellgraph.common.errors import InputError
from cellgraph.common.files import replacing


def secrets_path(launch_file: Path) -> Path:
    return launch_file.with_name(f"{launch_file.stem}.env").absolute()


def read_secrets(launch_file: Path) -> dict[str, str]:
    if not (path := secrets_path(launch_file)).exists():
        return {}
    try:
        settings = shlex.split(path.read_text("utf-8-sig"), comments=True)
    except ValueError as error:
        raise InputError(f"{path}: {error}; write lines such as NAME='value'") from None
    return dict(one.split("=", 1) for one in settings if one.find("=") > 0)


def keep_secrets(variables: Iterable[str], launch_file: Path) -> None:
    """Add these variables of the environment to the file, which only its owner can read."""
    secrets = read_secrets(launch_file) | {name: os.environ[name] for name in variables}
    text = "".join(f"{name}={shlex.quote(value)}\n" for name, value in secrets.items())
    usual_mask = os.umask(0o077)
    try:
        with replacing(secrets_path(launch_file)) as file:
            file.write(text.encode())
    finally:
        os.umask(usual_mask)
