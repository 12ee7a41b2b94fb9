"""Reading a launch file and all that it includes into one flat description."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.yamlfile import read_yaml
from cellgraph.launch.schema import Argument, Entry, File, Include, numbered_packs
from cellgraph.launch.substitution import Place, Scope, Value
from cellgraph.msgs.topics import in_namespace

SHIPPED = Path(__file__).parent / "files"
MAX_INCLUDES = 256


@dataclass(frozen=True)
class Setting:
    """A value, and the place that gave it."""

    value: Any
    scope: Scope
    at: Place

    def fail(self, problem: object) -> InputError:
        return self.scope.fail(self.at, problem)


@dataclass(frozen=True)
class Surroundings:
    """What a file passes down to its nodes and includes."""

    namespace: str = ""
    host: str | None = None
    remap: Mapping[str, Setting] = field(default_factory=dict)
    chain: tuple[Path, ...] = ()

    def within(self, item: Entry | Include, scope: Scope, at: Place) -> "Surroundings":
        own = {old: Setting(new, scope, (*at, "remap", old)) for old, new in item.remap.items()}
        return replace(self, host=item.host or self.host, remap={**self.remap, **own})

    def below(self, namespace: str | None) -> "Surroundings":
        if not namespace:
            return self
        return replace(self, namespace=in_namespace(self.namespace, namespace))


@dataclass
class Description:
    """Where two files set the same thing, the one that includes the other wins."""

    entries: list[tuple[Setting, Surroundings]] = field(default_factory=list)
    settings: dict[str, Setting] = field(default_factory=dict)
    packs: dict[str, dict[str, Setting]] = field(default_factory=dict)
    banks: dict[str, Setting] = field(default_factory=dict)  # the names of their packs
    arguments: dict[str, Argument] = field(default_factory=dict)
    files: list[Path] = field(default_factory=list)


def shipped() -> list[str]:
    return sorted(path.stem for path in SHIPPED.glob("*.yaml"))


def find(name: str, folder: Path) -> Path:
    """A shipped name, or else a file's path from `folder`."""
    if name.lower() in shipped():
        return SHIPPED / f"{name.lower()}.yaml"
    path = folder / Path(name).expanduser()
    if not path.exists():
        nearby = [file.name for file in folder.glob("*.y*ml")]
        raise InputError(f"there is no launch file '{name}'; {suggest(name, shipped() + nearby)}")
    return path


def read(name: str, given: dict[str, Value]) -> Description:
    description = Description()
    _read_file(find(name, Path()), given, Surroundings(), description)
    for argument, value in given.items():
        if argument in description.arguments and not value.used:
            raise InputError(f"{value.typed} would have no effect: {name} sets '{argument}' itself")
        if not value.used:
            fix = suggest(argument, description.arguments)
            raise InputError(f"{description.files[0]} has no argument '{argument}'; {fix}")
    return description


def _read_file(path: Path, given: dict[str, Value], around: Surroundings, out: Description) -> None:
    scope = Scope(read_yaml(path), given)
    out.files.append(path)
    out.arguments = scope.declared | out.arguments
    data = {key: v for key, v in scope.document.data.items() if str(key).lower() != "args"}
    file = scope.validate(File, scope.fill(_lowered(data), ()), ())
    around = replace(around.below(file.namespace), chain=(*around.chain, path.resolve()))

    for key in ("endpoint", "state_dir", "network"):
        if getattr(file, key) is not None:
            out.settings.setdefault(key, Setting(getattr(file, key), scope, (key,)))
    if file.pack:
        pack = out.packs.setdefault(around.namespace, {})
        for key in file.pack.model_fields_set:
            pack.setdefault(key, Setting(getattr(file.pack, key), scope, ("pack", key)))
    if file.bank:
        out.banks.setdefault(around.namespace, Setting(file.bank.packs, scope, ("bank", "packs")))
    for index, item in enumerate(file.nodes):
        at: Place = ("nodes", index)
        entry = scope.validate(Entry, {"node": item} if isinstance(item, str) else item, at)
        if entry.runs:
            out.entries.append((Setting(entry, scope, at), around.within(entry, scope, at)))
    all_read = True
    for index, item in enumerate(file.include):
        at = ("include", index)
        include = scope.validate(Include, {"file": item} if isinstance(item, str) else item, at)
        namespaces = numbered_packs(include.copies) if include.copies else [include.namespace]
        for namespace in namespaces if include.runs else ():
            inner = around.within(include, scope, at).below(namespace)
            _include(Setting(include, scope, at), given | scope.values, inner, out)
        all_read &= include.runs
    unused = [name for name, value in scope.values.items() if not value.used]
    if unused and all_read:
        fix = suggest(unused[0], out.arguments.keys() - scope.values.keys())
        raise scope.fail(("args", unused[0]), f"nothing uses the argument '{unused[0]}'; {fix}")


def _include(
    setting: Setting, inherited: dict[str, Value], around: Surroundings, out: Description
) -> None:
    include, scope, at = setting.value, setting.scope, setting.at
    try:
        path = find(include.file, scope.path("", (*at, "file")))
    except InputError as error:
        raise setting.fail(error) from error
    if path.resolve() in around.chain:
        raise setting.fail(f"{path.name} ends up including itself")
    if len(out.files) >= MAX_INCLUDES:
        raise setting.fail(f"more than {MAX_INCLUDES} files are included")
    passed = {
        name.lower(): Value(content, scope.path("", (*at, "args", name)))
        for name, content in include.args.items()
    }
    _read_file(path, inherited | passed, around, out)
    for name, value in passed.items():
        if not value.used:
            fix = suggest(name, out.arguments)
            raise scope.fail((*at, "args", name), f"{path.name} has no argument '{name}'; {fix}")


def _lowered(data: dict[Any, Any]) -> dict[str, Any]:
    return {str(key).lower(): value for key, value in data.items()}
