"""What all viewers share."""

from typing import Any, ClassVar

from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, STATE, STATUS, TRUTH
from cellgraph.nodes.viewers.pack_view import TopicCache
from cellgraph.runtime.node import Context, Node


class Viewer(Node):
    """A node that only looks: the graph never waits for it, and goes on without it.

    It needs no snapshot: the broker tells it the active faults, and all else soon comes again.
    """

    subscribes = (MEASUREMENT,)
    optional_inputs: ClassVar[tuple[str, ...]] = (STATE, COMMAND, FAULT, STATUS)
    throttled: ClassVar[tuple[str, ...]] = (MEASUREMENT, STATE, COMMAND, TRUTH)
    arrays = True
    lossless = False
    essential = False

    def __init__(self, params: Any, context: Context) -> None:
        super().__init__(params, context)
        series = context.pack.series if context.pack else 1
        self.latest = TopicCache(launched=bool(context.connected), series=series)

    def on_message(self, topic: str, message: Any) -> None:
        self.latest.add(topic, message)
