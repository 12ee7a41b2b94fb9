"""What all viewers share."""

from typing import Any, ClassVar

from cellgraph.msgs import topics
from cellgraph.msgs.topics import COMMAND, FAULT, MEASUREMENT, STATE, STATUS, TRUTH
from cellgraph.nodes.bank_as_pack import BANK_TOPICS
from cellgraph.nodes.viewers.bank_view import BankCache
from cellgraph.nodes.viewers.pack_view import TopicCache
from cellgraph.runtime.bank import Bank
from cellgraph.runtime.node import Context, Node


def in_a_bank(*inputs: str) -> tuple[str, ...]:
    """A viewer's `bank_inputs`: the bank's own topics, and these of each pack."""
    return (*BANK_TOPICS, STATUS, *map(topics.of_each_pack, inputs))


def with_every_pack(*thinned: str) -> tuple[str, ...]:
    """A viewer's `throttled`: these, of a single pack or of each in a bank, and the bank's like."""
    return (*thinned, *map(topics.of_each_pack, thinned), topics.BANK_STATE, topics.BANK_COMMAND)


def cache_for(context: Context) -> TopicCache:
    launched = bool(context.connected)
    if isinstance(context.pack, Bank):
        return BankCache(launched=launched)
    return TopicCache(launched=launched, series=context.pack.series if context.pack else 1)


class Viewer(Node):
    """A node that only looks: the graph never waits for it, and goes on without it.

    It needs no snapshot: the broker tells it the active faults, and all else soon comes again.
    """

    subscribes = (MEASUREMENT,)
    optional_inputs: ClassVar[tuple[str, ...]] = (STATE, COMMAND, FAULT, STATUS)
    throttled: ClassVar[tuple[str, ...]] = with_every_pack(MEASUREMENT, STATE, COMMAND, TRUTH)
    arrays = True
    lossless = False
    essential = False

    def __init__(self, params: Any, context: Context) -> None:
        super().__init__(params, context)
        self.latest = cache_for(context)

    def on_message(self, topic: str, message: Any) -> None:
        self.latest.add(topic, message)
