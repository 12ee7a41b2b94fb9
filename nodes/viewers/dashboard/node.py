"""The dashboard node: keeps the latest values and a thinned history for the page to ask for."""

import errno
import sys
from ipaddress import IPv4Address
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import Field

from cellgraph.common.errors import InputError
from cellgraph.common.imports import import_extra
from cellgraph.msgs import topics
from cellgraph.msgs.topics import COMMAND, MEASUREMENT, OPERATOR, STATE, TRUTH
from cellgraph.nodes.bank_as_pack import BANK_TOPICS, pack_contexts
from cellgraph.nodes.viewers.base import Viewer, cache_for, in_a_bank, with_every_pack
from cellgraph.nodes.viewers.dashboard.access import LOOPBACK, Logins, listening_address
from cellgraph.nodes.viewers.dashboard.pages import BankPage, PackPage
from cellgraph.nodes.viewers.dashboard.password import load_password
from cellgraph.runtime import node as base
from cellgraph.storage.history.bank import stored_packs

if TYPE_CHECKING:
    from cellgraph.nodes.viewers.dashboard.server import Server

DEFAULT_PORT = 9880


def server_class() -> "type[Server]":
    import_extra("plotly", "dashboard")
    import_extra("aiohttp.web", "dashboard")
    from cellgraph.nodes.viewers.dashboard.server import Server

    return Server


def _logins(params: Any) -> Logins | None:
    if params.password_file and not params.lan:
        raise InputError("a password is asked for only on the LAN; add lan, or leave it out")
    return Logins(load_password(params.password_file, params.state_dir)) if params.lan else None


class DashboardNode(Viewer):
    class Params(base.Params):
        port: int = Field(DEFAULT_PORT, ge=1, le=65535, strict=True)
        state_dir: Path | None = None  # where the history node keeps the months and years
        lan: bool = False  # listen on every address, and ask for the password
        password_file: Path | None = None
        proxy: IPv4Address | None = None  # the one peer that is served without a password

    optional_inputs = (*Viewer.optional_inputs, TRUTH, OPERATOR)
    bank_inputs = in_a_bank(MEASUREMENT, *optional_inputs)
    # All of the truth, to match any estimate's sample.
    throttled = with_every_pack(MEASUREMENT, STATE, COMMAND)

    @classmethod
    def prepare(cls, params: Any, pack: base.Pack) -> None:
        server_class()
        _logins(params)

    @classmethod
    def ports(cls, params: Any) -> list[tuple[str, int]]:
        return [(listening_address(params.lan, params.proxy), params.port)]

    def start(self, snapshot: Any) -> None:
        params, context = self.params, self.context
        self.page: PackPage | BankPage = PackPage(context, self.latest, params.state_dir)
        if packs := pack_contexts(context):
            self.page = bank = BankPage(context, params.state_dir)
            for name, own in packs.items():
                bank.packs[name] = PackPage(own, cache_for(own), params.state_dir)
        elif not context.connected and params.state_dir:
            self._follow(stored_packs(params.state_dir, context.namespace))
        [(host, port)], proxy = self.ports(params), params.proxy and str(params.proxy)
        try:
            self._server = server_class()(host, port, self.frame, _logins(params), proxy)
        except OSError as error:
            why = "it is in use" if error.errno == errno.EADDRINUSE else error.strerror
            raise InputError(f"cannot serve on port {port}: {why}; choose another") from error
        how = " and this machine's other addresses, with a password but without TLS" * params.lan
        where = f"http://{LOOPBACK}:{port}/{how}"
        where = f"port {port}, for {proxy} alone" if proxy and not params.lan else where
        print(f"dashboard: {where}", file=sys.stderr, flush=True)

    def _follow(self, packs: list[str]) -> None:
        """Outside a launch, only the history or the messages tell a bank from a single pack."""
        if packs and (isinstance(self.page, PackPage) or list(self.page.packs) != packs):
            self.page = BankPage.beside(self.context, self.params.state_dir, packs)

    def on_message(self, topic: str, message: Any) -> None:
        if not self.context.connected and topic == topics.BANK_STATE:
            self._follow(list(message["packs"]))
        elif topic == MEASUREMENT and isinstance(self.page, BankPage):
            self.page = PackPage(self.context, self.latest, self.params.state_dir)
        if topic not in BANK_TOPICS or isinstance(self.page, BankPage):
            self.page.add(topic, message)

    def on_tick(self) -> None:
        self.page.remember()  # measurements have a history even while the estimators are down

    def frame(self, span: str, cell: int, pack: str) -> dict[str, Any]:
        """All that the page shows. Called on the server's thread."""
        return self.page.frame(span, cell, pack)

    def close(self) -> None:
        self._server.close()
