"""Users' YAML files: read, checked against a pydantic model, and reported by file and line."""

import copy
import logging
import re
import typing
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, ValidationError

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.text import excerpt, open_binary, read_text
from cellgraph.common.yaml_values import Place, parse, scalar

MAX_CHARACTERS = 4_000_000
_MAX_PROBLEMS = 5
_WHOLE: Any = object()
_DECIMAL_COMMA = re.compile(r"[-+]?\d+,\d+([eE][-+]?\d+)?")
_MAYBE_THOUSANDS = re.compile(r"[-+]?[1-9]\d{0,2},\d{3}")

Model = TypeVar("Model", bound=BaseModel)
Problem = Mapping[str, Any]


@dataclass
class Document:
    data: Any
    path: Path
    lines: dict[Place, int] = field(default_factory=dict, repr=False)

    def where(self, at: Place = ()) -> str:
        """`file:line` of the value at `at`, or of its nearest ancestor in the file."""
        lines = {_folded(place): line for place, line in self.lines.items()} | self.lines
        at = tuple(at)
        while at and at not in lines:
            at = _folded(at) if _folded(at) in lines else at[:-1]
        return f"{self.path}:{lines.get(at, 1)}"

    def validate(self, model: type[Model], data: Any = _WHOLE, at: Place = ()) -> Model:
        """`data`, which stands at `at` in the file, as a `model`.

        Capitals in a key or a choice, a decimal comma, and a number where text belongs are
        forgiven. Anything else raises `InputError`.
        """
        data = self.data if data is _WHOLE else data
        data = {} if data is None else data
        while True:
            try:
                return model.model_validate(data)
            except ValidationError as error:
                problems = error.errors()
            mended = copy.deepcopy(data)
            if not sum(_mend(mended, problem) for problem in problems):
                raise InputError(self._explain(model, data, at, problems))
            data = mended

    def _explain(self, model: type[BaseModel], data: Any, at: Place, problems: list[Any]) -> str:
        lines: dict[Place, str] = {}
        # A misspelt key is also a missing one: the first tells the user more.
        unknown = [problem for problem in problems if problem["type"] == "extra_forbidden"]
        for problem in unknown or problems:
            place = _place(data, problem)
            if place not in lines and len(lines) < _MAX_PROBLEMS:
                lines[place] = f"{self.where((*at, *place))}: {_word(model, at, place, problem)}"
        return "\n".join(lines.values())


def read_yaml(path: str | Path) -> Document:
    text = read_text(path, MAX_CHARACTERS)
    data, lines = parse(text, str(path))
    if not text.isascii() and not str(data).isascii():
        _warn_of_code_page(path, text)
    return Document(data, Path(path), lines)


def parse_value(text: str) -> Any:
    """One command-line value: a list, a mapping or quoted text as YAML, or else a plain value."""
    text = text.strip()
    if text.startswith(("[", "{", "'", '"')):
        return parse(text, excerpt(text))[0]
    return scalar(text)


def _warn_of_code_page(path: str | Path, text: str) -> None:
    with open_binary(path) as file:
        raw = file.read(MAX_CHARACTERS)
    if b"\0" not in raw and raw.decode(errors="replace").count("\ufffd") > text.count("\ufffd"):
        logging.warning("%s is not UTF-8: its accented letters are read as Windows-1252", path)


def _folded(place: Place) -> Place:
    return tuple(key.lower() if isinstance(key, str) else key for key in place)


def _place(data: Any, problem: Problem) -> Place:
    """Where a problem lies in the data: pydantic's path without the names of union members."""
    place = []
    for key in problem["loc"]:
        in_list = isinstance(data, list) and isinstance(key, int) and key < len(data)
        if in_list or (isinstance(data, dict) and key in data):
            place.append(key)
            data = data[key]
    return (*place, problem["loc"][-1]) if problem["type"] == "missing" else tuple(place)


def _mend(data: Any, problem: Problem) -> bool:
    """Change in place what has only one meaning; say whether anything changed."""
    kind, found, place = problem["type"], problem["input"], _place(data, problem)
    if not place or kind == "missing":
        return False
    *parents, key = place
    for parent in parents:
        data = data[parent]
    if data[key] != found:
        return False
    if kind == "extra_forbidden" and isinstance(key, str) and key.lower() not in data:
        data[key.lower()] = data.pop(key)
    elif kind in ("literal_error", "enum") and isinstance(found, str) and found != found.lower():
        data[key] = found.lower()
    elif kind == "literal_error" and isinstance(found, str) and re.fullmatch("[0-9]{1,9}", found):
        data[key] = int(found)  # a version in quotes
    elif kind == "float_parsing" and _DECIMAL_COMMA.fullmatch(str(found)):
        if _MAYBE_THOUSANDS.fullmatch(found):
            return False
        data[key] = float(found.replace(",", "."))
    elif kind in ("string_type", "path_type") and type(found) is int:
        data[key] = str(found)
    else:
        return False
    return True


def _models(annotation: Any) -> Iterator[type[BaseModel]]:
    if isinstance(annotation, type) and issubclass(annotation, BaseModel):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _models(argument)


def _keys(model: type[BaseModel], place: Place) -> set[str]:
    """The keys that the mapping at `place` may have."""
    models = [model]
    for key in (*place, None):
        fields = [(f.alias or name, f) for one in models for name, f in one.model_fields.items()]
        inner = [one for name, f in fields if name == key for one in _models(f.annotation)]
        models = inner or models
    return {name for name, _ in fields}


def _word(model: type[BaseModel], at: Place, place: Place, problem: Problem) -> str:
    kind, found = problem["type"], problem["input"]
    if kind in ("extra_forbidden", "invalid_key") and place:
        return (
            f"unknown key {excerpt(place[-1])}; {suggest(str(place[-1]), _keys(model, place[:-1]))}"
        )
    if kind == "missing":
        return f"'{place[-1]}' is missing; add it"
    words = [key for key in (*at, *place) if isinstance(key, str)]
    name = f"{words[-1]}: " if words else ""
    if kind in ("value_error", "assertion_error"):
        return name + problem["msg"].split(", ", 1)[-1]
    wanted = problem["msg"].removeprefix("Input ").split(", unable to")[0]
    if kind in ("model_type", "dict_type", "model_attributes_type"):
        wanted = "should be a mapping of 'key: value' lines"
    elif kind in ("float_parsing", "int_parsing") and re.match(r"[-+]?\d", str(found)):
        wanted += ", with a decimal point if any, and no unit or thousands separator"
    elif kind == "string_type" and not isinstance(found, list | dict | None):
        wanted += "; put it in quotes"
    return f"{name}found {'nothing' if found is None else excerpt(found)}, but it {wanted}"
