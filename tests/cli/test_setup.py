"""`cellgraph setup`, against gateways on a real Mosquitto."""

import itertools
import os
import pty
import shutil
import subprocess
import sys

import pytest
from gateways import Publisher, State, esphome
from mosquitto import Mosquitto

from cellgraph.cli.main import main
from cellgraph.cli.setup_steps.secrets_file import keep_secrets, read_secrets
from cellgraph.launch.loader import load
from cellgraph.nodes.sensors.gateways.subscription import listen_until

LFP = "--chemistry", "lfp", "--cell-capacity-ah", "280"
ODD = 'it\'s $(cells): "1" ä'


def stepping(sign):
    """A load that goes on and off, behind a gateway with this sign."""
    flows = itertools.cycle([0] * 15 + [-50] * 15)
    return lambda: esphome(State([3.3 + (amps := next(flows)) / 2000] * 4, sign * amps), "steps")


@pytest.fixture(scope="module")
def broker(tmp_path_factory):
    messages = esphome(State(), "left") | esphome(State(current_a=0), "right")
    messages |= esphome(State([3.9] * 3), "bike") | esphome(State(), ODD)
    messages |= esphome(State(), "short") | {"short/sensor/total_voltage/state": "20.0"}
    messages |= esphome(State(), "long") | {"long/sensor/total_voltage/state": "13.3"}
    with (
        Mosquitto(tmp_path_factory.mktemp("broker")) as broker,
        Publisher(broker, lambda: messages),
    ):
        yield broker


def listen_for(monkeypatch, readings):
    """In the place of seconds, which a loaded machine would not fill."""

    def patiently(connect, listeners, _done):
        def done(_now_s, _waited_s):
            currents = [one.current[1] for one in listeners[0].found() if one.current]
            return currents and all(len(one.history) >= readings for one in currents)

        return listen_until(connect, listeners, done)

    monkeypatch.setattr("cellgraph.cli.introspection.survey.listen_until", patiently)


@pytest.fixture
def setup(broker, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "environ", dict(os.environ))
    listen_for(monkeypatch, readings=3)

    def run(*words, code=0):
        done = main(["setup", "--mqtt", broker.address, "source:=esphome", *words])
        said = "".join(capsys.readouterr())
        assert done == code, said
        return said

    return run


def params(launch, name):
    return next(node.params for node in launch.graph.nodes if node.name == name)


def test_flags_give_a_launch_file_and_a_unit_and_only_a_private_file_has_secrets(setup, tmp_path):
    os.environ.update(CELLGRAPH_MQTT_USERNAME="me", CELLGRAPH_MQTT_PASSWORD="open sesame")
    out = tmp_path / "my 100% pack" / "shed.yaml"
    more = "--parallel", "2", "--max-charge-a", "140", "--systemd", "--out", str(out)
    said = setup(f"device:={ODD}", *LFP, *more)
    assert "5 cells" in said and "add up to its voltage" in said and "is unchecked" in said
    launch = load(str(out), [])
    assert (launch.packs[""].cells, launch.packs[""].cell.capacity_ah) == (5, 560)
    assert params(launch, "sensor").device == ODD and params(launch, "guard").max_charge_a == 140
    assert launch.graph.state_dir == out.with_name("shed-state")
    holders = [path for path in out.parent.iterdir() if "sesame" in path.read_text()]
    assert holders == [out.with_suffix(".env")] and holders[0].stat().st_mode & 0o077 == 0
    unit = out.with_name("cellgraph.service")
    assert f'launch "{tmp_path}/my 100%% pack/shed.yaml"' in unit.read_text()
    if shutil.which("systemd-analyze"):
        done = subprocess.run(["systemd-analyze", "verify", unit], capture_output=True, text=True)
        assert done.returncode == 0 and unit.name not in done.stderr, done.stderr


def test_several_packs_make_a_bank_with_their_cells_grouped(setup):
    setup("--battery", "left,right", "--chemistry", "lfp", "--cell-capacity-ah", "280,314")
    launch = load("pack.yaml", [])
    assert [launch.packs[name].cell.capacity_ah for name in ("left", "right")] == [280, 314]
    assert {"bank", "left/soc_1-5", "right/soc_1-5"} <= {node.name for node in launch.graph.nodes}


@pytest.mark.parametrize(("sign", "meaning"), [(1, "charging"), (-1, "discharging")])
def test_the_voltage_shows_the_sign(setup, broker, monkeypatch, sign, meaning):
    listen_for(monkeypatch, readings=40)
    with Publisher(broker, stepping(sign), period_s=0.01):
        assert "the voltage shows it" in setup("device:=steps", *LFP)
        assert params(load("pack.yaml", []), "sensor").current_sign == meaning
        if sign < 0:
            wrong = "--current-sign", "charging", "--force"
            assert "but the voltage of steps" in setup("device:=steps", *LFP, *wrong, code=2)


@pytest.mark.parametrize(
    ("words", "expected"),
    [
        (LFP, "Which battery: bike, "),
        (["--battery", "lfet", *LFP], "did you mean 'left'"),
        (["device:=left", "--chemistry", "lfp"], "Give --cell-capacity-ah"),
        (["device:=left", *LFP, "--cells", "4"], "5 cells of left report"),
        (["device:=left", *LFP, "--parallel", "1,2"], "2 values for 1 pack"),
        (["device:=short", *LFP], "no voltage for cell 6 of 6"),
        (["device:=long", *LFP], "5 cells, but has the voltage of 4"),
        (["device:=bike", *LFP], "read about 3.90 V"),
        (["--battery", "left,bike", *LFP, "--chemistry", "lfp,nmc"], "cannot be in parallel"),
    ],
)
def test_what_the_readings_contradict_is_refused(setup, tmp_path, words, expected):
    assert expected in setup(*words, code=2)
    assert not list(tmp_path.iterdir())


def test_a_launch_file_is_not_replaced_unasked(setup, tmp_path):
    (tmp_path / "pack.yaml").write_text("mine")
    assert "give --force" in setup("device:=left", *LFP, code=2)
    assert (tmp_path / "pack.yaml").read_text() == "mine"


def test_at_a_terminal_it_asks_and_asks_again(setup, broker, monkeypatch):
    answers = ["serial", "mqtt", broker.address, "", "lefty", "left"]
    answers += ["", "lots", "-1", "100", "", "50", "", "charging", "no"]
    keyboard, terminal = pty.openpty()
    with open(keyboard, "w") as typed, open(terminal) as stdin:
        print(*answers, sep="\n", file=typed, flush=True)
        monkeypatch.setattr(sys, "stdin", stdin)
        assert main(["setup", "source:=esphome"]) == 0
    launch = load("pack.yaml", [])
    sensor, guard = params(launch, "sensor"), params(launch, "guard")
    assert (sensor.device, sensor.current_sign) == ("left", "discharging")  # it read -12.5 A
    assert (launch.packs[""].cell.capacity_ah, guard.max_charge_a) == (100, 50)


def test_a_shell_reads_the_secrets_as_they_were(tmp_path, monkeypatch):
    for name in "FIRST", "SECOND":
        monkeypatch.setenv(name, f"{ODD} # `{name}`")
        keep_secrets([name], tmp_path / "pack.yaml")
    assert read_secrets(tmp_path / "pack.yaml") == {n: os.environ[n] for n in ("FIRST", "SECOND")}
    script = '. ./pack.env; printf %s "$FIRST"'
    shown = subprocess.check_output(["/bin/sh", "-c", script], cwd=tmp_path, env={}, text=True)
    assert shown == os.environ["FIRST"]
