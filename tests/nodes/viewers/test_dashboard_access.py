import io
from argparse import ArgumentParser
from contextlib import closing
from http.client import HTTPConnection

import pytest
from graph import free_port
from viewing import Clock, start

from cellgraph.cli import dashboard as command
from cellgraph.common.errors import InputError
from cellgraph.nodes.viewers.dashboard import access, password
from cellgraph.nodes.viewers.dashboard.access import Logins
from cellgraph.nodes.viewers.dashboard.node import DashboardNode
from cellgraph.nodes.viewers.dashboard.password import VARIABLE, PasswordHash, load_password


@pytest.fixture(autouse=True)
def cheap_hashes(monkeypatch):
    monkeypatch.setattr(password, "_COST", {"n": 4, "r": 1, "p": 1})
    monkeypatch.delenv(VARIABLE, raising=False)


def ask(node, path="/frame", form=None, peer="127.0.0.1", **headers):
    with closing(HTTPConnection("127.0.0.1", node.params.port, source_address=(peer, 0))) as link:
        headers["Content-Type"] = "application/x-www-form-urlencoded"
        link.request("GET" if form is None else "POST", path, form, headers)
        return link.getresponse()


def test_the_command_keeps_only_a_hash_that_others_cannot_read(tmp_path, monkeypatch):
    command.add_arguments(parser := ArgumentParser())
    args = parser.parse_args(["--set-password", str(path := tmp_path / "page")])
    monkeypatch.setattr("sys.stdin", io.StringIO("long enough\nshort\n"))
    command.run(args)
    with pytest.raises(InputError, match="at least 8"):
        command.run(args)
    assert "long enough" not in path.read_text() and path.stat().st_mode & 0o077 == 0
    path.write_bytes(b"\xef\xbb\xbf" + path.read_bytes().replace(b"\n", b"\r\n"))
    assert load_password(path, None).matches("long enough")
    path.write_text("long enough")
    with pytest.raises(InputError, match="not the hash"):
        load_password(path, None)


@pytest.mark.parametrize("folder", [False, True])
def test_the_lan_is_not_served_without_a_password(folder, tmp_path):
    params = DashboardNode.Params(lan=True, state_dir=tmp_path if folder else None)
    with pytest.raises(InputError, match="--set-password"):
        DashboardNode.prepare(params, None)


def test_only_a_login_opens_the_page_and_wrong_passwords_are_limited(monkeypatch):
    monkeypatch.setenv(VARIABLE, "long enough")
    with closing(start(DashboardNode, port=free_port(), lan=True)) as node:
        assert [ask(node, path).status for path in ("/", "/frame", "/page.js")] == [401] * 3
        cookie = ask(node, "/", "password=long+enough").getheader("Set-Cookie").partition(";")[0]
        assert ask(node, Cookie=cookie, Host="pi.local").status == 200
        assert ask(node, Cookie=cookie.replace("=", "=9")).status == 401
        assert [ask(node, "/", "password=no").status for _ in range(5)] == [401] * 4 + [429]
        assert ask(node, "/", "password=long+enough").status == 429
        assert ask(node, "/", "password=long+enough", peer="127.0.0.2").status == 303
        assert ask(node, Cookie=cookie).status == 200


def test_the_limit_holds_for_all_addresses_together_and_then_ends():
    logins = Logins(PasswordHash.of("long enough"), clock := Clock())
    for peer in range(20):
        assert not logins.attempt(str(peer), "wrong")
    assert not logins.attempt("owner", "long enough") and logins.wait_s("owner") == 600
    clock.now = 600
    assert logins.attempt("owner", "long enough")


def test_a_login_outlasts_a_restart_but_not_a_new_password_or_its_time(monkeypatch):
    hashed = PasswordHash.of("long enough")
    token = Logins(hashed).attempt("", "long enough")
    assert Logins(hashed).is_valid(token)
    assert not Logins(PasswordHash.of("another one")).is_valid(token)
    monkeypatch.setattr(access, "LOGIN_S", -1)
    assert not Logins(hashed).is_valid(Logins(hashed).attempt("", "long enough"))


def test_a_proxy_is_served_under_any_name_and_nobody_else_is():
    with closing(start(DashboardNode, port=free_port(), proxy="127.0.0.2")) as node:
        served = ask(node, peer="127.0.0.2", Host="home.example")
        assert served.status == 200
        assert "frame-ancestors 'self'" in served.getheader("Content-Security-Policy")
        assert ask(node).status == 403
