"""Save a state folder to one file: each pack's learning, faults and history.

It only reads, so the launch may go on running.

examples:
  cellgraph backup /var/lib/cellgraph
  cellgraph backup /var/lib/cellgraph -o /mnt/nas/battery.zip
"""

import argparse
import sys
import time
from pathlib import Path

from cellgraph.storage.backup.save import back_up


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("state_dir", type=Path, metavar="STATE_DIR", help="the launch's state_dir")
    parser.add_argument(
        "-o", "--out", type=Path, metavar="FILE.zip", help="default: cellgraph-DATE-TIME.zip"
    )


def run(args: argparse.Namespace) -> int:
    out = args.out or Path(time.strftime("cellgraph-%Y%m%d-%H%M%S.zip"))
    count = len(back_up(args.state_dir, out).files)
    summary = f"{out}: {count:,} file{'s' * (count > 1)} of {args.state_dir}"
    print(summary, file=sys.stdout if out.is_file() else sys.stderr)
    return 0
