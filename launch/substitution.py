"""One launch file with its arguments filled in, and where each value came from."""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

from pydantic import BaseModel, TypeAdapter, ValidationError

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.yamlfile import Document, parse_value
from cellgraph.launch.schema import Argument

Place = tuple[str | int, ...]
Model = TypeVar("Model", bound=BaseModel)

_REFERENCE = re.compile(r"\$\$|\$\(([^()]*)\)")
_TYPES = {"int": int, "float": float, "bool": bool}
_MAX_TEXT = 100_000


@dataclass
class Value:
    """An argument's value. A relative path in it starts from `base`."""

    content: Any
    base: Path
    typed: str | None = None  # as it stood on the command line, if it came from there
    used: bool = False


def from_command_line(words: list[str]) -> dict[str, Value]:
    values = {}
    for word in words:
        name, separator, text = word.partition(":=")
        if not separator or not name:
            fix = word.lstrip("-").replace("=", ":=", 1) if "=" in word else "name:=value"
            raise InputError(f"'{word}' is not a launch argument; write it as {fix}")
        values[name.lower()] = Value(text, Path.cwd(), typed=word)
    return values


class Scope:
    """A file, and the values that its `$(name)` references stand for."""

    def __init__(self, document: Document, given: Mapping[str, Value]) -> None:
        self.document = document
        self.folder = document.path.resolve().parent
        self.declared = declarations(document)
        self.values: dict[str, Value] = {}
        self._filled: dict[Place, Value] = {}
        for name, argument in self.declared.items():
            self.values[name] = self._bind(name, argument, given)

    def fail(self, at: Place, problem: object) -> InputError:
        return InputError(f"{self.document.where(at)}: {problem}")

    def fill(self, data: Any, at: Place) -> Any:
        """`data` with its references replaced. A key whose value is null is left out."""
        if isinstance(data, dict):
            filled = {key: self.fill(value, (*at, key)) for key, value in data.items()}
            return {k: v for k, v in filled.items() if v is not None or k == "if"}
        if isinstance(data, list):
            items = [self.fill(item, (*at, index)) for index, item in enumerate(data)]
            if at[-1:] == ("params",):  # its layers keep their places, for `merge`
                return [item or {} for item in items]
            return [new for new, old in zip(items, data, strict=True) if new is not None or not old]
        if not isinstance(data, str):
            return data
        if (whole := _REFERENCE.fullmatch(data)) and whole[1] is not None:
            return self._look_up(whole[1], at).content
        text = _REFERENCE.sub(lambda found: self._as_text(found[1], at), data)
        if len(text) > _MAX_TEXT:
            raise self.fail(at, f"this text grows beyond {_MAX_TEXT} characters")
        return text

    def merge(self, layers: list[dict[str, Any]], at: Place) -> dict[str, Any]:
        """The list of mappings at `at` as one. Each value keeps its line and its origin."""
        winners = {key: index for index, layer in enumerate(layers) for key in layer}
        for key, index in winners.items():
            old, new = (*at, index, key), (*at, key)
            if origin := self.origin(old):
                self._filled[new] = origin
            tables: tuple[dict[Place, Any], ...] = self._filled, self.document.lines
            for table in tables:
                table |= {new + p[len(old) :]: v for p, v in table.items() if p[: len(old)] == old}
        return {key: layers[index][key] for key, index in winners.items()}

    def validate(self, model: type[Model], data: Any, at: Place) -> Model:
        """Check filled-in data, and make its paths absolute."""
        try:
            return self._anchored(self.document.validate(model, data, at), at)
        except InputError as error:
            typed = {
                value.typed
                for place, value in self._filled.items()
                if value.typed and f"{self.document.where(place)}:" in str(error)
            }
            if not typed:
                raise
            raise InputError(f"{error} (see {' '.join(sorted(typed))})") from error

    def origin(self, at: Place) -> Value | None:
        """The argument that supplied the value at `at`, if one did."""
        places = (at[:length] for length in range(len(at), 0, -1))
        return next((self._filled[place] for place in places if place in self._filled), None)

    def path(self, text: str | Path, at: Place) -> Path:
        origin = self.origin(at)
        return (origin.base if origin else self.folder) / Path(text).expanduser()

    def _anchored(self, value: Any, at: Place) -> Any:
        if isinstance(value, Path):
            return self.path(value, at)
        if isinstance(value, BaseModel):
            fields = {name: self._anchored(item, (*at, name)) for name, item in value}
            changed = {k: v for k, v in fields.items() if v != getattr(value, k)}
            return value.model_copy(update=changed) if changed else value
        if isinstance(value, list | tuple):
            items = [self._anchored(item, (*at, index)) for index, item in enumerate(value)]
            return value if items == list(value) else type(value)(items)
        return value

    def _bind(self, name: str, argument: Argument, given: Mapping[str, Value]) -> Value:
        at = ("args", name)
        if name in given:
            value = given[name]
            value.used = True
        elif "default" in argument.model_fields_set:
            value = Value(self.fill(argument.default, (*at, "default")), self.folder)
            value.base = self.path("", (*at, "default"))
        else:
            hint = f" ({argument.help})" if argument.help else ""
            unknown = [v.typed for k, v in given.items() if v.typed and k not in self.declared]
            near = [word for word in unknown if "mean" in suggest(word.split(":=")[0], [name])]
            fix = f"is {near[0]} misspelt?" if near else f"add {name}:=..."
            raise self.fail(at, f"the argument '{name}'{hint} is required; {fix}")
        content = value.content
        if value.typed:
            text = value.typed.partition(":=")[2]
            content = (text or None) if argument.type in ("text", "path") else parse_value(text)
        if content is not None and argument.type in _TYPES:
            try:
                content = TypeAdapter(_TYPES[argument.type]).validate_python(content)
            except ValidationError as error:
                wanted = error.errors()[0]["msg"].removeprefix("Input ").split(", unable")[0]
                raise self.fail(at, f"{name} is {content!r}, but it {wanted}") from error
        return Value(content, value.base, value.typed)

    def _look_up(self, name: str, at: Place) -> Value:
        name = name.lower()
        if name not in self.values:
            raise self.fail(at, f"'$({name})' is not under 'args'; {suggest(name, self.values)}")
        self._filled.setdefault(at, self.values[name])
        self.values[name].used = True
        return self.values[name]

    def _as_text(self, name: str | None, at: Place) -> str:
        if name is None:
            return "$"
        content = self._look_up(name, at).content
        return "" if content is None else str(content)


def declarations(document: Document) -> dict[str, Argument]:
    """A file's arguments. `name: value` is short for `name: {default: value}`."""
    if not isinstance(document.data, dict):
        raise InputError(
            f"{document.where()}: a launch file is a mapping with 'nodes' or 'include'"
        )
    declared = section(document, "args") or {}
    if not isinstance(declared, dict):
        raise InputError(f"{document.where(('args',))}: 'args' maps each name to its default")
    return {
        str(name).lower(): document.validate(
            Argument, item if isinstance(item, dict) else {"default": item}, ("args", name)
        )
        for name, item in declared.items()
    }


def section(document: Document, name: str) -> Any:
    """A top-level value, whatever the letter case of its key."""
    return next((v for key, v in document.data.items() if str(key).lower() == name), None)
