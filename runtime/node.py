"""What a node is. A node knows no sockets: the executor calls it and sends what it publishes."""

import logging
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, ClassVar

from pydantic import BaseModel, ConfigDict

from cellgraph.common.errors import InputError

if TYPE_CHECKING:
    from cellgraph.estimation.cell import Cell

log = logging.getLogger(__name__)


class Params(BaseModel):
    """Base of a node's launch parameters. A relative `Path` is made absolute by the loader."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


@dataclass(frozen=True)
class Pack:
    """The pack that a node serves."""

    cell: "Cell"  # one series position: already scaled by `parallel`
    cells: int
    parallel: int = 1
    series: int = 1  # the cells in series that each estimated cell is the mean of


@dataclass(frozen=True)
class Context:
    """Where a node runs."""

    name: str
    send: Callable[[str, Mapping[str, Any]], None]
    pack: Pack | None = None  # None beside a running graph, outside any launch
    cells: range = field(default=range(0))  # the cells of this process, counted from 1
    live: bool = False  # real-time: the sensor cannot wait, so messages may be missed
    namespace: str = ""
    connected: frozenset[str] = frozenset()  # the inputs that somebody publishes


class Node:
    """Subclass this, name the topics and override `on_message`.

    The first part is the public interface. Those after it serve the shipped nodes, and may change.
    """

    Params: ClassVar[type[BaseModel]] = Params
    subscribes: ClassVar[tuple[str, ...]] = ()  # `cell/*/soc` is every cell's; `*` is everything
    optional_inputs: ClassVar[tuple[str, ...]] = ()  # subscribed to, but need no publisher
    publishes: ClassVar[tuple[str, ...]] = ()
    lossless: ClassVar[bool] = True  # simulation and replay wait for this node
    essential: ClassVar[bool] = True  # the launch ends if this node keeps dying
    trouble = ""  # while set, the node's status is "degraded" with this reason

    def __init__(self, params: Any, context: Context) -> None:
        self.params = params
        self.context = context

    def start(self, snapshot: Any) -> None:
        """Open files and devices. `snapshot` is None, or after a crash the last `snapshot()`."""

    def on_message(self, topic: str, message: Any) -> None:
        """Handle one message. Raising `InputError` counts it as malformed."""

    def on_tick(self) -> None:
        """Called about twice a second of wall time."""

    def snapshot(self) -> Any:
        """Picklable state, taken every few seconds at most. After a crash in simulation or replay,
        the messages since then are delivered again, and must lead to the same output."""
        return None

    def close(self) -> None:
        """The launch is ending."""

    def publish(self, topic: str, message: Mapping[str, Any]) -> None:
        self.context.send(topic, message)

    @property
    def pack(self) -> Pack:
        if self.context.pack is None:
            raise InputError("it needs a pack: add 'include: [pipeline]' or a 'pack' section")
        return self.context.pack

    # Internal: what the launcher asks before any process starts.

    writes: ClassVar[tuple[str, ...]] = ()  # the params that name files it overwrites
    timeout_s: ClassVar[float] = 5.0  # killed after this long in one call, unless its entry says

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        """Raise `InputError` for what cannot work; load what is slow.

        Runs in the launcher, which then forks, so it must start no thread and leave nothing open.
        `pack` is None in a launch that describes none.
        """

    @classmethod
    def ports(cls, params: Any) -> list[tuple[str, int]]:
        """The TCP hosts and ports this node will listen on, for the launcher to check."""
        return []

    @classmethod
    def commands(cls, params: Any, namespace: str) -> str:
        """The receiver of this node's limits, in words. No other node may have the same."""
        return ""

    # Internal: state that outlasts the launch, in `state_dir`.

    identity: ClassVar[tuple[str, ...]] = ()  # the params that a checkpoint is tied to
    survives_cell_change: ClassVar[bool] = False  # it is not tied to the cell's model or size
    cell_changed = False  # set before `resume`: the checkpoint is from another model or size

    bans: frozenset[str] = frozenset()  # like a fault, a new one has the checkpoint saved at once

    def checkpoint(self) -> dict[str, Any] | None:
        """Plain values and NumPy arrays."""
        return None

    def resume(self, checkpoint: dict[str, Any], off_s: float) -> None:
        """After `start(None)`: take up a checkpoint saved `off_s` seconds ago; inf if unknown."""

    # Internal: delivery and speed.

    arrays: ClassVar[bool] = False  # take messages as they travel: NumPy arrays and cell blocks
    throttled: ClassVar[tuple[str, ...]] = ()  # if not lossless: only the newest, 20 a second
    snapshot_period_s: ClassVar[float] = 1.0  # raise it if the snapshot is large
    niceness: ClassVar[int] = 0  # of its process: raise it if the others should go first
    missed = 0  # messages, for the node's status
    malformed = 0
    backlog = 0  # messages taken but not worked off; simulation and replay wait for them
    has_deferred_work = False  # while set, `do_deferred_work` is called when the node is idle
    watched: Any = None  # a socket of the node's own: `poll` is called when it can be read

    def do_deferred_work(self) -> None:
        """Work that should not hold up the answer to a sample. It clears `has_deferred_work`.

        It is also called before a snapshot."""

    def poll(self) -> float | None:
        """Read from `watched`; see also `Source.poll`."""
        return None

    def refuse(self, topic: str, error: Exception) -> None:
        """Count a malformed message, and log the 1st, the 10th, the 100th and so on."""
        self.malformed += 1
        if str(self.malformed).rstrip("0") == "1":
            log.warning(
                "%s: dropped a message on %r (%d so far): %s",
                *(self.context.name, topic[:80], self.malformed, error),
            )


class Source(Node):
    """A node that produces `pack/measurement`, numbering its samples in `seq`."""

    publishes: ClassVar[tuple[str, ...]] = ("pack/measurement",)
    live: ClassVar[bool] = False  # True for hardware, which cannot wait for the graph
    finished = False  # set it after the last sample

    unfit_to_steer: ClassVar[str] = ""  # a warning for a launch in which it steers an inverter

    @classmethod
    def count_cells(cls, params: Any) -> int | None:
        """The number of series cells, where the source decides it (a log's columns)."""
        return None

    def poll(self) -> float | None:
        """Publish at most one sample, blocking for no more than a second or two.

        Returns the wall seconds until the next call, or None to wait for a message.
        """
        raise NotImplementedError
