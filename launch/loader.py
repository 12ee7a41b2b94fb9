"""From a launch file and its arguments to a checked, wired graph."""

from dataclasses import dataclass
from typing import cast

from cellgraph.common.errors import InputError, suggest
from cellgraph.launch import checks, reader
from cellgraph.launch.entries import Resolved, build_bank, build_pack, expand, located, resolve
from cellgraph.launch.network import build_network, choose_host
from cellgraph.launch.substitution import from_command_line
from cellgraph.launch.wiring import wire
from cellgraph.msgs.topics import DEFAULT_ENDPOINT
from cellgraph.msgs.transport import sockets
from cellgraph.nodes.registry import NODES
from cellgraph.runtime.graph import Graph
from cellgraph.runtime.node import Pack


@dataclass
class Launch:
    graph: Graph
    description: reader.Description
    entries: list[Resolved]
    packs: dict[str, Pack]

    def prepare(self) -> None:
        """The checks that depend on this machine, and the slow loading that forks will share."""
        graph, settings = self.graph, self.description.settings
        if "network" in settings and graph.host:
            graph.network = build_network(settings["network"], graph.host)
        local = [resolved for resolved in self.entries if resolved.host == graph.host]
        checks.check_ports(self._ports(local))
        cells = [pack["cell"] for pack in self.description.packs.values() if "cell" in pack]
        cell_files = [cell.scope.path(cell.value, cell.at) for cell in cells]
        checks.check_files(local, self.description.files + cell_files)
        for resolved in local:
            pack = self.packs.get(resolved.around.namespace)
            with located(resolved.setting):
                if pack is None and str(resolved.entry.node).lower() in NODES:
                    raise InputError(
                        f"'{resolved.name}' needs a pack in its namespace: "
                        "add 'include: [pipeline]' or a 'pack' section"
                    )
                resolved.kind.prepare(resolved.params, cast(Pack, pack))

    def _ports(self, local: list[Resolved]) -> list[checks.Port]:
        graph, settings = self.graph, self.description.settings
        ports: list[checks.Port] = []
        if graph.runs_broker:
            host, port = sockets.split_endpoint(graph.endpoint)
            fix = f"choose another with endpoint:=tcp://127.0.0.1:{port % 65535 + 1}"
            ports.append((host, port, settings.get("endpoint"), fix))
            if graph.network and graph.network.to_broker:
                host, port = sockets.split_endpoint(graph.network.to_broker)
                fix = "'bus' needs an address of this machine, and two free ports in a row"
                ports += [(host, one, settings["network"], fix) for one in (port, port + 1)]
        for resolved in local:
            with located(resolved.setting):
                fix = f"give '{resolved.name}' another port"
                ports += [(*p, resolved.setting, fix) for p in resolved.kind.ports(resolved.params)]
        return ports


def load(name: str, arguments: list[str], host: str | None = None) -> Launch:
    """Read and wire a launch. Nothing is started, and no port or key is touched."""
    description = reader.read(name, from_command_line(arguments))
    settings = description.settings
    if not description.entries:
        raise InputError(f"{description.files[0]}:1: there is no node to launch; add 'nodes'")
    host = choose_host(settings.get("network"), host)
    hosts = settings["network"].value.hosts if "network" in settings else []
    endpoint = _endpoint(settings)
    entries = [
        resolve(setting, around, endpoint, hosts[0] if hosts else None)
        for setting, around in description.entries
    ]
    for resolved in entries:
        if resolved.host and resolved.host not in hosts:
            fix = suggest(resolved.host, hosts) if hosts else "add a 'network' section"
            raise resolved.setting.fail(f"there is no host '{resolved.host}'; {fix}")
    packs = {
        namespace: build_pack(pack, members, host)
        for namespace, pack in description.packs.items()
        if (members := [one for one in entries if one.around.namespace == namespace])
    }
    packs |= {name: build_bank(bank, name, packs) for name, bank in description.banks.items()}
    for resolved in entries:
        resolved.bank = _bank_of(resolved.around.namespace, description.banks)
    entries = [one for one in entries if not _left_to_the_bank(one, entries)]
    for resolved in entries:
        resolved.specs = expand(resolved, packs.get(resolved.around.namespace))
    wire(entries)
    state_dir = settings["state_dir"].value if "state_dir" in settings else None
    graph = Graph([spec for one in entries for spec in one.specs], endpoint, state_dir, host)
    return Launch(graph, description, entries, packs)


def _bank_of(namespace: str, banks: dict[str, reader.Setting]) -> str | None:
    around, _, pack = namespace.rpartition("/")
    if namespace in banks:
        return namespace
    return around if around in banks and pack in banks[around].value else None


def _left_to_the_bank(one: Resolved, entries: list[Resolved]) -> bool:
    """An argument such as `dashboard:=true` reaches the packs too. The bank's node serves all."""

    def job(entry: Resolved) -> object:
        return entry.kind, entry.kind.commands(entry.params, "") or entry.params

    if one.bank == one.around.namespace or not hasattr(one.kind, "bank_inputs"):
        return False
    return any(other.around.namespace == one.bank and job(other) == job(one) for other in entries)


def _endpoint(settings: dict[str, reader.Setting]) -> str:
    if "endpoint" not in settings:
        return DEFAULT_ENDPOINT
    endpoint: str = settings["endpoint"].value
    with located(settings["endpoint"]):
        if (
            not sockets.is_loopback(sockets.split_endpoint(endpoint)[0])
            and "network" not in settings
        ):
            raise InputError(
                f"{endpoint} can be reached from other machines, so it must be encrypted: "
                "add a 'network' section with keys from 'cellgraph keygen', or use 127.0.0.1"
            )
    return endpoint
