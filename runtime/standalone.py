"""Running a subscriber node outside any launch, from a graph's public endpoint."""

import signal
import threading
import time
from collections.abc import Mapping
from typing import Any

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.transport.subscriber import Subscriber
from cellgraph.runtime.node import Context, Node

TICK_S = 0.5


def run_beside(kind: type[Node], params: Any, subscriber: Subscriber, namespace: str = "") -> None:
    """Feed a node that takes plain messages until SIGINT or SIGTERM.

    Once a bank has named its packs, the node also gets its `bank_inputs` of those.
    """

    def send(topic: str, _: Mapping[str, Any]) -> None:
        raise RuntimeError(f"cannot publish {topic}: a graph's endpoint is read-only")

    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    prefix = topics.in_namespace(namespace, "")
    patterns = kind.subscribes + kind.optional_inputs + getattr(kind, "bank_inputs", ())
    of_each_pack = [pattern[1:] for pattern in patterns if pattern.startswith("*/")]
    node = kind(params, Context(kind.__name__, send, live=True, namespace=namespace))
    node.start(None)
    next_tick = time.monotonic()
    try:
        while not stop.is_set():
            received = subscriber.receive(TICK_S / 2)
            if received and received[0].startswith(prefix):
                topic = received[0].removeprefix(prefix)
                for name in received[1].get("packs", ()) if topic == topics.BANK_STATE else ():
                    subscriber.follow(*(f"{prefix}{name}{rest}" for rest in of_each_pack))
                if any(topics.matches(pattern, topic) for pattern in patterns):
                    try:
                        node.on_message(topic, received[1])
                    except InputError as error:
                        node.refuse(topic, error)
            if time.monotonic() >= next_tick:
                next_tick = time.monotonic() + TICK_S
                node.on_tick()
    finally:
        node.close()
