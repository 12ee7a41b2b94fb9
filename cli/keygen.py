"""Make a CURVE key pair: NAME.key to hand out, and NAME.key_secret, which stays on this machine.

example:
  cellgraph keygen server --dir keys
"""

import argparse
import os
from pathlib import Path

import zmq.auth

from cellgraph.common.errors import InputError


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("names", nargs="+", metavar="NAME", help="a host's or a reader's name")
    parser.add_argument("--dir", type=Path, default=Path("keys"), help="(default: %(default)s)")


def run(args: argparse.Namespace) -> int:
    for name in args.names:
        if Path(name).name != name:
            raise InputError(f"'{name}' is not a plain name; choose the folder with --dir")
        for suffix in (".key", ".key_secret"):
            if (path := args.dir / f"{name}{suffix}").exists():
                raise InputError(f"{path} exists; delete it first to replace that key")
    args.dir.mkdir(parents=True, exist_ok=True)
    mask = os.umask(0o077)
    try:
        for name in args.names:
            public, secret = zmq.auth.create_certificates(args.dir, name)
            os.chmod(public, 0o644)
            print(f"{public}  (public)\n{secret}  (secret)")
    finally:
        os.umask(mask)
    return 0
