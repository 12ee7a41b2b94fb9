"""From a launch file's entries to processes: classes, parameters, packs and per-cell copies."""

import json
import os
import shlex
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import Any

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.imports import add_users_folder, load_named
from cellgraph.launch.reader import SHIPPED, Setting, Surroundings
from cellgraph.launch.schema import MAX_CELLS, Entry
from cellgraph.msgs import topics
from cellgraph.nodes.registry import NODES
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.graph import NodeSpec
from cellgraph.runtime.node import Node, Pack, Source

OUTSIDE = "cellgraph.nodes.external.node:OutsideNode"
MOST_SINGLE_CELLS = 128  # larger packs are shared among the cores unless told otherwise
MAX_PROCESSES = 512


@dataclass
class Resolved:
    """An entry whose class is loaded and whose parameters are checked."""

    setting: Setting
    around: Surroundings
    kind: type[Node]
    params: Any
    host: str | None
    bank: str | None = None  # the namespace of the bank that it serves, or that its pack is in
    specs: list[NodeSpec] = field(default_factory=list)

    @property
    def entry(self) -> Entry:
        entry: Entry = self.setting.value
        return entry

    @property
    def name(self) -> str:
        node = (self.entry.node or "command").lower()
        return self.entry.name or (node if node.isidentifier() else self.kind.__name__.lower())

    @property
    def subscribes(self) -> list[str]:
        return [*(() if self._bank_inputs else self.kind.subscribes), *self.entry.subscribes]

    @property
    def optional_inputs(self) -> tuple[str, ...]:
        return self._bank_inputs or self.kind.optional_inputs

    @property
    def _bank_inputs(self) -> tuple[str, ...]:
        serves_bank = self.bank == self.around.namespace
        return getattr(self.kind, "bank_inputs", ()) if serves_bank else ()

    @property
    def publishes(self) -> list[str]:
        return list(dict.fromkeys((*self.kind.publishes, *self.entry.publishes)))


@contextmanager
def located(setting: Setting) -> Iterator[None]:
    """Give an error the launch file's line."""
    try:
        yield
    except InputError as error:
        raise setting.fail(error) from error


def resolve(setting: Setting, around: Surroundings, endpoint: str, host: str | None) -> Resolved:
    entry, scope, at = setting.value, setting.scope, setting.at
    params = entry.params
    if isinstance(params, list):
        params = scope.merge(params, (*at, "params"))
    if entry.command is None:
        if scope.folder != SHIPPED.resolve():
            add_users_folder(str(scope.folder))  # a user's module may lie beside the launch file
        with located(Setting(None, scope, (*at, "node"))):
            kind = load_named(entry.node, NODES, "node")
            if not (isinstance(kind, type) and issubclass(kind, Node)):
                raise InputError(f"'{entry.node}' is not a subclass of cellgraph.Node")
    else:
        is_sensor = topics.MEASUREMENT in entry.publishes
        kind = load_named("external" if is_sensor else OUTSIDE, NODES, "node")
        try:
            words = shlex.split(entry.command) if isinstance(entry.command, str) else entry.command
        except ValueError as error:
            raise scope.fail((*at, "command"), f"cannot split the command: {error}") from error
        program = {
            "words": words,
            "folder": str(scope.folder),
            "endpoint": endpoint,
            "subscribes": entry.subscribes,
            "publishes": entry.publishes,
            "params_json": json.dumps(params),
        }
        params = {"program": program}
    checked = scope.validate(kind.Params, params, (*at, "params"))
    return Resolved(setting, around, kind, checked, around.host or host)


def build_pack(settings: dict[str, Setting], members: list[Resolved], here: str | None) -> Pack:
    """A namespace's pack. Its sensor has the last word on the number of cells."""
    from cellgraph.estimation.cell import load_cell, shipped_cells

    values = {key: setting.value for key, setting in settings.items()}
    cells = values.get("cells")
    sources = [member for member in members if issubclass(member.kind, Source)]
    for source in sources:
        with located(source.setting):
            counted = source.kind.count_cells(source.params) if source.host == here else None  # type: ignore[attr-defined]
            if counted and (cells or counted) != counted:
                raise InputError(
                    f"'{source.name}' has {counted} cells, but 'cells' is {cells}; leave it out"
                )
            if counted and counted > MAX_CELLS:
                raise InputError(f"'{source.name}' has {counted} cells; the limit is {MAX_CELLS}")
        cells = counted or cells
    blamed = (sources or members)[0].setting
    if not cells:
        raise blamed.fail("the number of series cells is not known; add cells:=N")
    if "cell" not in values:
        fix = suggest("", shipped_cells())
        raise blamed.fail(f"no cell model is named; add cell:=FILE, or {fix}")
    named = settings["cell"]
    with located(named):
        path = named.scope.path(named.value, named.at)
        is_name = named.value in shipped_cells() or not (path.exists() or path.suffix)
        cell = load_cell(named.value if is_name else path)
    if "cell_capacity_ah" in values:
        cell = cell.with_nameplate(values["cell_capacity_ah"])
    parallel = values.get("parallel", 1)
    guesses = (getattr(one.params, "capacity_ah", None) for one in members if one.entry.per_cell)
    cell = cell.in_parallel(parallel).sized_for(next(guesses, None))
    return Pack(cell, cells, parallel, values.get("series", 1))


def build_bank(setting: Setting, namespace: str, packs: dict[str, Pack]) -> Bank:
    prefix = topics.in_namespace(namespace, "")
    known = {name.removeprefix(prefix): packs[name] for name in packs if name.startswith(prefix)}
    if namespace in packs:
        raise setting.fail("a pack cannot share the bank's namespace; give it a 'namespace'")
    for name in setting.value:
        if name not in known:
            fix = suggest(name, known) if known else "include each pack with a 'namespace'"
            raise setting.fail(f"there is no pack '{name}'; {fix}")
        if setting.value.count(name) > 1:
            raise setting.fail(f"the pack '{name}' is listed twice")
        if name in ("bank", "node", "pack", "cell"):
            raise setting.fail(f"'{name}' begins topics, so it cannot name a pack; rename it")
    with located(setting):
        return Bank.of({name: known[name] for name in setting.value})


def expand(resolved: Resolved, pack: Pack | None) -> list[NodeSpec]:
    """The entry's processes."""
    entry, namespace = resolved.entry, resolved.around.namespace
    groups = {resolved.name: range(1, pack.cells + 1) if pack else range(0)}
    if entry.per_cell:
        if pack is None:
            raise resolved.setting.fail("per_cell needs a 'pack' section in this namespace")
        groups = dict(_groups(resolved, pack.cells))
    return [
        NodeSpec(
            name=topics.in_namespace(namespace, name),
            kind=resolved.kind,
            params=resolved.params,
            pack=pack,
            cells=cells,
            namespace=namespace,
            host=resolved.host,
            timeout_s=entry.timeout_s or resolved.kind.timeout_s,
            max_restarts=entry.max_restarts,
        )
        for name, cells in groups.items()
    ]


def _groups(resolved: Resolved, cells: int) -> Iterator[tuple[str, range]]:
    # Machines must agree on the wiring, so only a launch on one may count its cores.
    cores = 2 if resolved.host else os.cpu_count() or 1
    few = 1 if resolved.bank is None else cells  # several packs must fit in a small computer
    size = resolved.entry.cells_per_process or (
        few if cells <= MOST_SINGLE_CELLS else -(-cells // min(cores, 16))
    )
    if cells > size * MAX_PROCESSES:
        raise resolved.setting.fail(
            f"{cells} cells in groups of {size} need more than {MAX_PROCESSES} processes; "
            "raise cells_per_process"
        )
    for first in range(1, cells + 1, size):
        group = range(first, min(first + size, cells + 1))
        yield f"{resolved.name}_{first}" + (f"-{group[-1]}" if len(group) > 1 else ""), group
