"""Brings a model and a filter together, or says why they do not fit."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from cellgraph.common.errors import InputError, suggest
from cellgraph.common.samples import Array
from cellgraph.estimation.filters import filter_class
from cellgraph.estimation.filters.base import Filter, System
from cellgraph.estimation.filters.compile import step_address
from cellgraph.estimation.models.base import Model
from cellgraph.estimation.models.compile import NativeModel, pack_constants
from cellgraph.estimation.models.linearise import Probe
from cellgraph.estimation.native.frame import Frames
from cellgraph.estimation.options import Options, Tuning, read_settings
from cellgraph.estimation.soc.kernel import TRACK


@dataclass
class Pair:
    native: NativeModel
    filter: Filter

    def frames(self, identities: Array) -> Frames:
        """Memory for the cells with these numbers."""
        native, chosen = self.native, self.filter
        n, m = native.numbers["n"], chosen.outputs
        kept = chosen.kept(identities)
        shapes = native.shapes | {
            **dict.fromkeys(("y", "r", "predicted", "spread"), (m,)),
            **dict.fromkeys(("factor", "slopes"), (n, n)),
            **dict.fromkeys(("points", "moved"), (chosen.points, n)),
            "seen": (chosen.points, m),
            "cross": (m, n),
            "joint": (m, m),
            "work": chosen.work,
            "kept": (len(kept),),
            "track": (TRACK,),
        }
        step = step_address(chosen)
        numbers = native.numbers | {"filter": step, "corrects": chosen.corrects}
        tables = {"settings": chosen.settings, "table": chosen.table, "tuning": native.tuning}
        frames = Frames(len(identities), numbers, shapes, tables)
        frames.set("kept", kept)
        return frames


def choose_filter(model: Model, options: Options) -> Filter:
    """Raises InputError for a senseless pairing or wrong settings."""
    kind = filter_class(options.estimator)
    settings = read_settings(kind.Settings, options.estimator_settings, "estimator_settings")
    at = partial(Probe, model, pack_constants(model).view(np.recarray)[0])
    try:
        return kind(System(model.states, model.outputs, model.linear, at), settings)
    except InputError as error:
        raise InputError(
            f"estimator '{options.estimator}' cannot run on the model "
            f"'{options.model or model.cell.model}' of cell '{model.cell.name}': {error}"
        ) from None


def pair(model: Model, options: Options) -> Pair:
    tuning = _tuning_table(model, options.tuning)
    chosen = choose_filter(model, options)
    native = NativeModel(model)
    native.tuning = tuning
    return Pair(native, chosen)


def _tuning_table(model: Model, tuning: Tuning) -> Array:
    table = np.full((4, max(len(model.states), len(model.outputs))), np.nan)
    for row, (key, values) in enumerate(tuning):
        names = model.outputs if key == "output_std" else model.states
        for name, value in values.items():
            name = getattr(model, "renamed", {}).get(name, name)
            if name not in names:
                raise InputError(f"tuning.{key}: the model has no '{name}'; {suggest(name, names)}")
            table[row, names.index(name)] = value if key == "start" else value**2
    return table
