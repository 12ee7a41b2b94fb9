"""With arguments this is `cellgraph`. Without, it launches the pack of the working folder."""

import os
import sys
from pathlib import Path

from cellgraph.cli.container import add_on
from cellgraph.cli.main import main
from cellgraph.cli.setup_steps.secrets_file import read_secrets
from cellgraph.common.errors import InputError
from cellgraph.nodes.viewers.dashboard import password

LAUNCH_FILE = Path("pack.yaml")


def start(words: list[str]) -> int:
    os.environ.update(read_secrets(LAUNCH_FILE) | os.environ)
    if words:
        return main(words)
    if add_on.OPTIONS.exists():
        arguments = add_on.prepare(LAUNCH_FILE)
    elif not LAUNCH_FILE.exists():
        sys.exit(f"error: there is no {LAUNCH_FILE.absolute()}; run the image with 'setup' first")
    else:
        has_login = os.environ.get(password.VARIABLE)
        arguments = ["dashboard:=true", "dashboard_options:={lan: true}"] if has_login else []
    # A new process, since the launcher forks and must not inherit what came before.
    command = ["-P", "-m", "cellgraph", "launch", str(LAUNCH_FILE), "monitor:=false", *arguments]
    os.execv(sys.executable, [sys.executable, *command])


try:
    sys.exit(start(sys.argv[1:]))
except InputError as error:
    sys.exit(f"error: {error}")
