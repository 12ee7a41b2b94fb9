"""Which machine this is, and the keys with which it talks to the others."""

from cellgraph.common.errors import InputError, suggest
from cellgraph.launch.entries import located
from cellgraph.launch.reader import Setting
from cellgraph.msgs.transport import sockets
from cellgraph.runtime.graph import Network


def choose_host(setting: Setting | None, host: str | None) -> str | None:
    if setting is None:
        if host:
            raise InputError(f"--host {host} needs a launch file with a 'network' section")
        return None
    hosts = setting.value.hosts
    if host is None and len(hosts) > 1:
        raise setting.fail(f"say which machine this is with --host; {suggest('', hosts)}")
    if host is not None and host not in hosts:
        raise setting.fail(f"there is no host '{host}'; {suggest(host, hosts)}")
    return host or str(hosts[0])


def build_network(setting: Setting, host: str) -> Network:
    """The broker's machine needs every public key; any other only its own and the broker's."""
    network = setting.value
    folder, server = network.keys, network.hosts[0]
    with located(setting):
        to_broker = from_broker = None
        if network.bus:
            _, port = sockets.split_endpoint(network.bus)
            to_broker, from_broker = network.bus, f"{network.bus.rpartition(':')[0]}:{port + 1}"
            sockets.split_endpoint(from_broker)
        elif len(network.hosts) > 1:
            raise InputError(
                f"several hosts need 'bus: tcp://ADDRESS:PORT', where {server} listens"
            )
        keys = sockets.read_keys(folder / f"{host}.key_secret", folder / f"{server}.key")

        def public(names: list[str]) -> frozenset[bytes]:
            known = names if host == server else []
            return frozenset(sockets.read_public_key(folder / f"{name}.key") for name in known)

        hosts, readers = public(network.hosts), public(network.readers)
    return Network(server, to_broker, from_broker, keys, hosts, readers)
