"""Put a backup into a state folder. Stop the launch first.

The state that was there is kept, in the folder's .before-restore.

examples:
  cellgraph restore battery.zip /var/lib/cellgraph
"""

import argparse
from pathlib import Path

from cellgraph.storage.backup.restore import restore
from cellgraph.storage.history.export import local_date


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("backup", type=Path, metavar="FILE.zip", help="made by cellgraph backup")
    parser.add_argument("state_dir", type=Path, metavar="STATE_DIR", help="made if it is missing")


def run(args: argparse.Namespace) -> int:
    manifest, replaced = restore(args.backup, args.state_dir)
    print(f"{args.state_dir} is as it was on {local_date(manifest.saved_at)}")
    if replaced:
        print(f"What was there is now in {replaced}")
    return 0
