"""Launches in words and pictures: the shipped ones, a file's arguments, and the wiring."""

from pathlib import Path

from cellgraph.common.yamlfile import read_yaml
from cellgraph.launch import reader
from cellgraph.launch.loader import Launch
from cellgraph.launch.schema import Argument
from cellgraph.launch.substitution import declarations, section


def shipped_launches() -> str:
    files = {name: read_yaml(reader.find(name, Path())) for name in reader.shipped()}
    width = max(map(len, files)) + 2
    lines = (f"  {name:<{width}}{section(file, 'description')}" for name, file in files.items())
    return "\n".join(lines)


def arguments(name: str) -> str:
    lines = []
    for key, argument in _declared(reader.find(name, Path()), set()).items():
        required = "default" not in argument.model_fields_set
        default = "..." if required or argument.default is None else argument.default
        setting = f"{key}:={str(default).lower() if isinstance(default, bool) else default}"
        lines.append(f"  {setting:<32} {argument.help}{' (required)' if required else ''}")
    return "\n".join(lines)


def as_text(launch: Launch) -> str:
    lines = []
    for label, inputs, outputs in _boxes(launch):
        lines += [label, *(f"  <- {t}" for t in inputs), *(f"  -> {t}" for t in outputs)]
    return "\n".join(lines)


def as_mermaid(launch: Launch) -> str:
    boxes = _boxes(launch)
    lines = ["flowchart LR", *(f'  n{n}["{_quoted(box[0])}"]' for n, box in enumerate(boxes))]
    for source, (_, _, outputs) in enumerate(boxes):
        for target, (_, inputs, _) in enumerate(boxes):
            if shared := [_quoted(topic) for topic in outputs if topic in inputs]:
                lines.append(f'  n{source} -->|"{", ".join(shared)}"| n{target}')
    return "\n".join(lines)


def _boxes(launch: Launch) -> list[tuple[str, list[str], list[str]]]:
    """One per entry, however many processes it makes: its label, inputs and outputs."""
    boxes = []
    for resolved in launch.entries:
        specs = resolved.specs
        label = specs[0].name
        if len(specs) > 1:
            label += f" ... {specs[-1].name} ({len(specs)} processes)"
        inputs = (wire.stream.topic for wire in specs[0].inputs if not wire.stream.is_status)
        outputs = [stream.topic for stream in specs[0].outputs if not stream.is_status]
        label += f" on {resolved.host}" if resolved.host else ""
        boxes.append((label, list(dict.fromkeys(inputs)), outputs))
    return boxes


def _quoted(text: str) -> str:
    return text.replace("*", "#42;")  # names hold no other character that Mermaid reads


def _declared(path: Path, seen: set[Path]) -> dict[str, Argument]:
    document = read_yaml(path)
    found = declarations(document)
    seen.add(path.resolve())
    includes = section(document, "include")
    for item in includes if isinstance(includes, list) else []:
        name = item.get("file") if isinstance(item, dict) else item
        if isinstance(name, str) and "$(" not in name:
            inner = reader.find(name, path.parent)
            for key, argument in (
                {} if inner.resolve() in seen else _declared(inner, seen)
            ).items():
                outer = found.setdefault(key, argument)
                outer.help = outer.help or argument.help
    return found
