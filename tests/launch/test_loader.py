import socket
import sys
from contextlib import suppress

import pytest
import yaml
from graph import cellgraph, free_endpoint
from hypothesis import given
from hypothesis import strategies as st

from cellgraph.common.errors import InputError
from cellgraph.launch import describe, reader
from cellgraph.launch.loader import load

RAMP = "nodes:\n  - node: toy_nodes:Ramp\n"
PIPELINE = RAMP + "include:\n  - file: pipeline\n    args: {cell: advisor}\n"


@pytest.fixture
def loaded(tmp_path):
    def call(text, *arguments, **options):
        (tmp_path / "x.yaml").write_text(text, **options)
        return load(str(tmp_path / "x.yaml"), list(arguments))

    return call


@pytest.mark.parametrize(
    ("text", "line", "fix"),
    [
        ("\nnodse: []", 2, "did you mean 'nodes'"),
        ("nodes:\n  - node: repaly", 2, "did you mean 'replay'"),
        ("nodes:\n  - node: no.such:Node", 2, "No module named 'no'"),
        ("nodes:\n  - node: pathlib:Path", 2, "not a subclass"),
        (RAMP + "    parms: {}", 3, "did you mean 'params'"),
        (RAMP + "    params:\n      sampels: 3", 4, "did you mean 'samples'"),
        (RAMP + "    params:\n      samples: many", 4, "'many'.*integer"),
        (RAMP + "    params: {samples: $(n)}", 3, "not under 'args'"),
        (RAMP + "  - node: toy_nodes:Ramp", 3, "name 'ramp' is taken"),
        (RAMP + "  - {name: b, node: toy_nodes:Ramp}", 3, "both publish pack/measurement"),
        (RAMP + "    remap: {pack/measurment: x}", 3, "did you mean 'pack/measurement'"),
        (RAMP + "    host: pi", 2, "add a 'network' section"),
        (RAMP + "    name: ../up", 3, "cannot be a name"),
        (RAMP + "include: [pipelin]", 3, "did you mean 'pipeline'"),
        (RAMP + "include: [x.yaml]", 3, "including itself"),
        (RAMP + "endpoint: tcp://0.0.0.0:9872", 3, "must be encrypted"),
        (RAMP + "endpoint: 127.0.0.1:9872", 3, "write it as tcp://"),
        ("\nnodes:\n  - node: toy_nodes:Total", 3, "'pack/measurement', which nobody publishes"),
        ("args:\n  log: {help: the log}\n" + RAMP, 2, r"add log:=\.\.\."),
        ("args:\n  celss: 2\n" + PIPELINE, 2, "nothing uses the argument 'celss'; did you mean"),
        (RAMP + "    params:\n      - {}\n      - samples: many", 5, "'many'"),
        ("- node: sim", 1, "is a mapping"),
    ],
)
def test_a_mistake_gets_its_file_line_and_fix(loaded, text, line, fix):
    with pytest.raises(InputError, match=rf"x\.yaml:{line}: .*{fix}"):
        loaded(text)


@pytest.mark.parametrize(
    ("word", "fix"),
    [
        ("cels:=3", "no argument 'cels'; did you mean"),
        ("cells=3", "write it as cells:=3"),
        ("cells:=three", "cells is 'three'"),
        ("initial_soc:=80", r"from 0 to 1.* \(see initial_soc:=80"),
        ("cell:=generic_nmc", "would have no effect"),
    ],
)
def test_a_wrong_argument_is_named(loaded, word, fix):
    with pytest.raises(InputError, match=fix):
        loaded(PIPELINE, "cells:=2", word)


def test_arguments_keep_their_types(loaded):
    text = "args: {period: 1e-6}\n" + RAMP + "    params: {period_s: $(period)}"
    assert loaded(text).graph.nodes[0].params.period_s == 1e-6
    assert loaded(text, "period:=2e-3").graph.nodes[0].params.period_s == 0.002
    windows = loaded(text, encoding="utf-16", newline="\r\n")
    assert windows.graph.nodes[0].params.period_s == 1e-6


def test_a_users_node_may_lie_beside_the_launch_file(loaded, tmp_path):
    (tmp_path / "beside.py").write_text("import cellgraph\nclass Mine(cellgraph.Node): pass")
    assert loaded("nodes: [beside:Mine]").graph.nodes[0].name == "mine"


def test_letter_case_changes_nothing(loaded):
    launch = loaded("Args: {Cells: 2}\nNodes: [{Node: SIM}]\nInclude: [Pipeline]", "CELL:=advisor")
    assert [node.name for node in launch.graph.nodes[:3]] == ["sim", "soc_1", "soc_2"]


@pytest.mark.parametrize("params", ["{path: $(out)}", "[null, {path: b}, {path: $(out)}]"])
def test_a_path_starts_from_where_it_was_written(loaded, tmp_path, monkeypatch, params):
    (tmp_path / "elsewhere").mkdir()
    monkeypatch.chdir(tmp_path / "elsewhere")
    text = f"""args: {{out: {{default: a.txt, type: path}}}}\n{RAMP}  - toy_nodes:Total
  - {{node: toy_nodes:Writer, params: {params}}}"""
    assert loaded(text).graph.nodes[2].params.path == tmp_path / "a.txt"
    assert loaded(text, "out:=1e3").graph.nodes[2].params.path == tmp_path / "elsewhere/1e3"
    with pytest.raises(InputError, match="would overwrite"):
        loaded(text, f"out:={tmp_path}/x.yaml").prepare()


def test_one_entry_becomes_a_process_per_cell_or_group(loaded):
    def soc_nodes(*arguments):
        nodes = loaded(PIPELINE, *arguments).graph.nodes
        return {node.name: list(node.cells) for node in nodes if node.name.startswith("soc")}

    assert soc_nodes("cells:=2") == {"soc_1": [1], "soc_2": [2]}
    assert soc_nodes("cells:=3", "cells_per_process:=2") == {"soc_1-2": [1, 2], "soc_3": [3]}


def test_no_estimator_may_see_the_truth(loaded):
    text = "nodes:\n  - {node: toy_nodes:Ramp, publishes: [pack/truth]}\n"
    text += "  - {node: toy_nodes:Alarm, remap: {pack/measurement: pack/truth}}"
    with pytest.raises(InputError, match="may not see pack/truth"):
        loaded(text)


def test_a_busy_port_and_a_missing_program_are_found_before_the_start(loaded):
    with socket.create_server(("127.0.0.1", 0)) as busy:
        launch = loaded(f"{RAMP}endpoint: tcp://127.0.0.1:{busy.getsockname()[1]}")
        with pytest.raises(InputError, match=r"x\.yaml:3: port \d+ is busy.*endpoint:="):
            launch.prepare()
    with pytest.raises(InputError, match=r"x\.yaml:3: cannot run 'no-such-program'"):
        loaded(f"{RAMP}  - command: no-such-program -v\nendpoint: {free_endpoint()}").prepare()


def test_the_wiring_as_text_and_mermaid(loaded):
    launch = loaded(PIPELINE, "cells:=3")
    assert "soc_1 ... soc_3 (3 processes)\n  <- pack/measurement" in describe.as_text(launch)
    assert '  n0 -->|"pack/measurement"| n1' in describe.as_mermaid(launch).splitlines()


@pytest.mark.parametrize("name", reader.shipped())
def test_every_shipped_argument_has_help(name):
    assert all(len(line.split()) > 1 for line in describe.arguments(name).splitlines())


def test_check_exits_0_or_2_without_a_traceback(tmp_path):
    file = tmp_path / "x.yaml"
    file.write_text(f"{RAMP}  - command: [{sys.executable}]\nendpoint: {free_endpoint()}")
    assert cellgraph("check", file).stdout.startswith("ok: 2 nodes")
    refused = cellgraph("check", file, "speed:=0")
    assert (refused.returncode, refused.stderr.count("\n")) == (2, 1)


WORDS = "nodes node include file args params remap name if per_cell pack cells cell command "
WORDS += "default type subscribes publishes namespace network hosts keys toy_nodes:Ramp pipeline"
words = st.sampled_from([*WORDS.split(), "$(args)", "$(", "*", "", "\0", "~x", "cell/*/soc"])
trees = st.recursive(
    words | st.none() | st.booleans() | st.integers() | st.floats(),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(words, inner, max_size=3),
    max_leaves=6,
)


@given(st.dictionaries(words, trees, max_size=1), st.dictionaries(words, trees, max_size=2))
def test_any_file_loads_or_gets_an_input_error(tmp_path, top, entry):
    data = {"nodes": [{"node": "toy_nodes:Ramp"} | entry]} | top
    (tmp_path / "x.yaml").write_text(yaml.safe_dump(data))
    with suppress(InputError):
        assert load(str(tmp_path / "x.yaml"), []).graph.nodes
