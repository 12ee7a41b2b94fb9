"""Users' own models and estimators, as the manual shows them."""

import re
import sys
from pathlib import Path

import numpy as np
import pytest
from circuits import cell_for, drive

from cellgraph.common.errors import InputError
from cellgraph.estimation.filters.sigma import SigmaPoint
from cellgraph.estimation.models.arx import Arx
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.models.plant import Plant
from cellgraph.estimation.options import Options
from cellgraph.estimation.pack import PackEstimator

DOCS = Path(__file__).parents[2] / "docs/engineer"
TEXT = "".join((DOCS / page).read_text("utf-8") for page in ("estimators.md", "models.md"))
EXAMPLES = re.findall(r"```python\n# (\w+)\.py; run with --(\w+) (\S+)\n(.*?)```", TEXT, re.DOTALL)
CELL = cell_for("advisor")


@pytest.mark.parametrize("module", ["cubature", "nudge", "ohmic"])
def test_an_example_finds_the_soc(module, tmp_path, monkeypatch):
    ((option, name, code),) = [rest for found, *rest in EXAMPLES if found == module]
    (tmp_path / f"{module}.py").write_text(code)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    samples, plant = drive(CELL, 1500)
    found = PackEstimator(CELL, 1, Options(initial_soc=0.6, **{option: name})).run(samples)
    assert found[-1, 0, 0] == pytest.approx(plant.x[0, 0], abs=0.02)


class NoHooks(Model):
    pass


class NoSoc(Model):
    states = ("charge",)


class Misspelt(Arx):
    def constants(self):
        return {name.replace("ocv", "ovc"): value for name, value in super().constants().items()}


class Narrow(SigmaPoint):
    @staticmethod
    def unit_points(n, settings):
        return np.eye(n), np.full(n, 1 / n), np.full(n, 1 / n)


@pytest.mark.parametrize(
    ("option", "name", "message"),
    [
        ("model", "NoHooks", "marked @compiled"),
        ("model", "NoSoc", "first state must be 'soc'"),
        ("estimator", "Narrow", "identity as their covariance"),
    ],
)
def test_a_faulty_class_is_refused_with_the_reason(option, name, message):
    with pytest.raises(InputError, match=message):
        PackEstimator(CELL, 1, Options(**{option: f"{__name__}:{name}"}))


def test_a_constant_that_is_not_given_is_named():
    cell = cell_for("arx")
    with pytest.raises(InputError, match=r"reads p\.ocv.*did you mean 'ovc"):
        Plant(Misspelt(cell, cell.models["arx"]), 0.5)
