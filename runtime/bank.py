"""Packs in parallel, as the nodes that serve them all see them."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from cellgraph.common.errors import InputError
from cellgraph.msgs.topics import in_namespace
from cellgraph.runtime.node import Pack

SAME_VOLTAGE = 0.03  # half of what one cell in 16 makes


@dataclass(frozen=True)
class Bank(Pack):
    """A node's `pack` in a bank's namespace. Its cell is the first pack's, at the size of all.

    A node class that has `bank_inputs` takes those there, in the place of its usual inputs.
    """

    packs: Mapping[str, Pack] = field(default_factory=dict)  # by their namespaces

    @classmethod
    def of(cls, packs: Mapping[str, Pack]) -> "Bank":
        (first_name, first), *others = packs.items()
        for name, pack in others:
            if abs(_nominal_v(pack) / _nominal_v(first) - 1) > SAME_VOLTAGE:
                raise InputError(
                    f"'{name}' has {_nominal_v(pack):.1f} V at half charge and '{first_name}' "
                    f"{_nominal_v(first):.1f} V, so they cannot be in parallel; "
                    "check their cell:= and cells:="
                )
        total_ah = sum(pack.cell.nameplate_ah for pack in packs.values())
        cell = first.cell.in_parallel(total_ah / first.cell.nameplate_ah)
        return cls(cell, first.cells, 1, first.series, dict(packs))


def _nominal_v(pack: Pack) -> float:
    return pack.cells * pack.series * float(pack.cell.ocv_v(0.5))


def battery_name(namespace: str, pack: Pack | None) -> str:
    """What outsiders know a node's battery by: its namespace, with `bank` added for a bank."""
    return in_namespace(namespace, "bank") if isinstance(pack, Bank) else namespace
