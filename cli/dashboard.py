"""Serve the live page beside a running graph, until Ctrl-C.

It waits for a graph, and follows it through restarts. Until one runs, it shows the history in
--state-dir. To have a launch serve the page itself, pass dashboard:=true to it instead.

Only this machine can open the page, unless --lan is given. That asks for a password, but has no
TLS: others on the same network can read the password and the page.

examples:
  cellgraph dashboard
  cellgraph dashboard --namespace left --port 9881
  cellgraph dashboard --state-dir /var/lib/cellgraph
  cellgraph dashboard --set-password page.password
  cellgraph dashboard --lan --password-file page.password
"""

import argparse
import getpass
import sys
from ipaddress import IPv4Address
from pathlib import Path

from cellgraph.cli.options.endpoint import add_endpoint_arguments, open_subscriber
from cellgraph.common.errors import InputError
from cellgraph.common.files import check_writable
from cellgraph.msgs.topics import in_namespace
from cellgraph.nodes.bank_as_pack import BANK_TOPICS
from cellgraph.nodes.viewers.dashboard.node import DEFAULT_PORT, DashboardNode
from cellgraph.nodes.viewers.dashboard.password import FILE_NAME, VARIABLE, save_password
from cellgraph.runtime.standalone import run_beside


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--port", type=int, default=DEFAULT_PORT, help="of the page (default: %(default)s)"
    )
    parser.add_argument(
        "--namespace", default="", metavar="NAME", help="the pack to show, if the graph names them"
    )
    parser.add_argument(
        "--state-dir", type=Path, metavar="DIR", help="the launch's, to show its months and years"
    )
    others = parser.add_argument_group("other machines")
    others.add_argument("--lan", action="store_true", help="serve them too, with a password")
    others.add_argument(
        "--password-file",
        type=Path,
        metavar="FILE",
        help=f"with its hash (default: ${VARIABLE}, or else {FILE_NAME} in --state-dir)",
    )
    others.add_argument(
        "--set-password", type=Path, metavar="FILE", help="ask for one, write its hash, and end"
    )
    others.add_argument(
        "--proxy", type=IPv4Address, metavar="IP", help="serve this reverse proxy with no password"
    )
    add_endpoint_arguments(parser)


def run(args: argparse.Namespace) -> int:
    if args.set_password:
        return _set_password(args.set_password)
    if not 1 <= args.port <= 65535:
        raise InputError(f"--port must be from 1 to 65535, not {args.port}")
    namespace = args.namespace.strip("/")
    params = DashboardNode.Params(
        **{name: getattr(args, name) for name in DashboardNode.Params.model_fields}
    )
    wanted = DashboardNode.subscribes + DashboardNode.optional_inputs + BANK_TOPICS
    with open_subscriber(args, *(in_namespace(namespace, topic) for topic in wanted)) as subscriber:
        run_beside(DashboardNode, params, subscriber, namespace)
    return 0


def _set_password(path: Path) -> int:
    check_writable(path)
    if not sys.stdin.isatty():
        password = sys.stdin.readline().rstrip("\r\n")
    elif (password := getpass.getpass("The page's password: ")) != getpass.getpass("Again: "):
        raise InputError("the two passwords differ, so nothing is changed")
    save_password(path, password)
    print(f"{path}: written. A page that is running takes it up at its next start.")
    return 0
