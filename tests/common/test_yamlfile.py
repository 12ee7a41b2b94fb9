from typing import Literal

import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import BaseModel, ConfigDict

from cellgraph.common.errors import InputError
from cellgraph.common.yaml_values import parse
from cellgraph.common.yamlfile import parse_value, read_yaml


class Part(BaseModel):
    model_config = ConfigDict(extra="forbid")
    noise_v: float
    kind: Literal["rc", "arx"] = "rc"


class Whole(BaseModel):
    model_config = ConfigDict(extra="forbid")
    name: str = ""
    parts: list[Part]


CLEAN = "name: 25 °C\nparts:\n  - noise_v: 1e-6\n  - noise_v: 0.5\n    kind: arx\n"
EXPECTED = Whole(name="25 °C", parts=[Part(noise_v=1e-6), Part(noise_v=0.5, kind="arx")])


def load(tmp_path, text, encoding="utf-8"):
    path = tmp_path / "a.yaml"
    path.write_bytes(text.encode(encoding))
    return read_yaml(path).validate(Whole)


@pytest.mark.parametrize("end", ["\n", "\r\n", "\r", "\n\n"])
@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
def test_encodings_and_line_ends(tmp_path, encoding, end):
    assert load(tmp_path, CLEAN.replace("\n", end), encoding) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new"),
    [("0.5", "0,5"), ("parts", "Parts"), ("arx", "ARX"), (" ", "\u00a0"), ("arx", "“arx”")],
)
def test_what_has_one_meaning_is_forgiven(tmp_path, old, new):
    assert load(tmp_path, CLEAN.replace(old, new)) == EXPECTED


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("kind", "knd", r"a.yaml:5: unknown key 'knd'; did you mean 'kind'"),
        ("0.5", "1,500", r"a.yaml:4: noise_v: found '1,500'.*thousands"),
        ("0.5", "[1,5, 2,5]", r"a.yaml:4: .*decimal comma"),
        ("kind: arx", "noise_v: 2", r"a.yaml:5: 'noise_v' is already on line 4"),
        ("noise_v: 1e-6", "kind: rc", r"a.yaml:3: 'noise_v' is missing"),
        ("    kind", "\tkind", r"a.yaml:5: .*not tabs"),
        ("arx", "!!python/name:os.system", r"a.yaml:5: the tag"),
        ("arx", "a\x01", r"a.yaml:5: .*control character"),
        ("arx", "[" * 100_000, "nested deeper"),
        ("arx", "x" * 5_000_000, "longer than the limit"),
    ],
    ids=lambda text: text[:12],
)
def test_errors_name_the_line_and_the_fix(tmp_path, old, new, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, CLEAN.replace(old, new))


def test_aliases_merge_but_cannot_explode():
    assert parse("a: &a {x: 1, y: 2}\nb: {<<: *a, y: 3}", "f")[0]["b"] == {"x": 1, "y": 3}
    bomb = "".join(f"k{k + 1}: &k{k + 1} [{f'*k{k}, ' * 9}]\n" for k in range(12))
    with pytest.raises(InputError, match="limit of 500,000 values"):
        parse("k0: &k0 x\n" + bomb, "f")


def test_command_line_values():
    texts = ["1e-6", "010", "0x0B", "1:30", "True", "#1.csv", "[1, 2]", "'7'", "tcp://*:1"]
    values = [1e-6, 10, 11, "1:30", True, "#1.csv", [1, 2], "7", "tcp://*:1"]
    assert [parse_value(text) for text in texts] == values


@given(st.text("ab1.:-,[]{}&*!<'\"#|>? \n\t", max_size=40))
def test_any_text_is_parsed_or_refused_by_line(text):
    try:
        _, lines = parse(text, "f")
    except InputError as error:
        assert str(error).split(":")[1].isdigit()
    else:
        assert all(1 <= line <= text.count("\n") + 2 for line in lines.values())
