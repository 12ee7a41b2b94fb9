"""A fleet's manifest: each pack's logs, cell and nameplate."""

import glob
import hashlib
import json
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Literal
from urllib.parse import quote

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field

from cellgraph.common.errors import InputError
from cellgraph.common.yamlfile import Document, read_yaml
from cellgraph.estimation.cell import load_cell, shipped_cells
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack_setup import PackSetup
from cellgraph.storage.logs import LogOptions

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]
Paths = Annotated[list[str], BeforeValidator(lambda one: one if isinstance(one, list) else [one])]


class _Entry(LogOptions):
    logs: Paths = Field(default=[])
    cell: str | None = None
    cell_capacity_ah: Positive | None = None
    parallel: int = Field(default=1, ge=1)
    full_v: Positive | None = None
    empty_v: Positive | None = None
    estimator_options: Options = Options()


class _File(BaseModel):
    model_config = ConfigDict(extra="forbid", coerce_numbers_to_str=True)

    version: Literal[1] = 1
    defaults: _Entry = _Entry()
    packs: dict[Annotated[str, Field(min_length=1, max_length=60)], _Entry] = Field(min_length=1)


@dataclass(frozen=True)
class Pack:
    name: str
    home: Path  # the manifest's folder
    logs: list[str]  # files, folders and patterns
    setup: PackSetup
    reading: LogOptions
    out_dir: Path  # the fleet's

    @property
    def folder(self) -> Path:
        """Its name is one harmless part of a path, whatever the pack's is."""
        return self.out_dir / "packs" / quote(self.name, safe=" ").replace(".", "%2E")

    @property
    def fingerprint(self) -> str:
        """Of the settings that its state was made with."""
        settings = [self.setup.to_saved(), self.reading.model_dump(exclude_defaults=True)]
        return hashlib.sha256(json.dumps(settings, sort_keys=True).encode()).hexdigest()[:16]

    def files(self) -> list[Path]:
        files = []
        for given in self.logs:
            path = self.home / Path(given).expanduser()
            pattern = str(Path(given).expanduser())
            named = glob.glob(pattern, root_dir=self.home, recursive=True)
            found = [path] if path.exists() else [self.home / one for one in named]
            if not found:
                raise InputError(f"{path}: there is no such log")
            for one in found:
                inside = glob.glob("**", root_dir=one, recursive=True) if one.is_dir() else [""]
                files += [(one / name).resolve() for name in inside]
        ours = self.out_dir.resolve()
        return sorted({one for one in files if one.is_file() and not _is_result(one, ours)})


def _is_result(path: Path, out_dir: Path) -> bool:
    return path.is_relative_to(out_dir / "packs") or path.with_suffix("") == out_dir / "fleet"


def read_manifest(path: Path, out_dir: Path) -> list[Pack]:
    document = read_yaml(path)
    file, packs = document.validate(_File), dict[str, Pack]()
    for name, own in file.packs.items():
        given = file.defaults.model_copy(update={k: getattr(own, k) for k in own.model_fields_set})
        try:
            pack = _pack(name, given, document, out_dir.absolute())
            if other := packs.get(name.casefold()):  # some file systems ignore case
                raise InputError(f"its name is too like '{other.name}'")
        except InputError as error:
            raise InputError(f"{document.where(('packs', name))}: {name}: {error}") from None
        packs[name.casefold()] = pack
    return list(packs.values())


def _pack(name: str, given: _Entry, document: Document, out_dir: Path) -> Pack:
    home = document.path.absolute().parent
    if not (given.logs and given.cell):
        raise InputError("give its logs and its cell")
    shipped = given.cell.lower() in shipped_cells()
    cell = load_cell(given.cell.lower() if shipped else home / Path(given.cell).expanduser())
    if given.cell_capacity_ah:
        cell = cell.with_nameplate(given.cell_capacity_ah)
    elif cell.generic:
        raise InputError(f"{cell.name} has no size; give the nameplate as cell_capacity_ah")
    sizes: Any = given.parallel, given.series, given.full_v, given.empty_v
    setup = PackSetup(cell.in_parallel(given.parallel), given.estimator_options, *sizes)
    reading = LogOptions(**{key: getattr(given, key) for key in LogOptions.model_fields})
    return Pack(name, home, given.logs, setup, reading, out_dir)
