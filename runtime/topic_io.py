"""Between a node's topics and the bus's streams: encoding, checking and the plain form."""

from collections.abc import Mapping
from contextlib import suppress
from typing import Any

from cellgraph.common.errors import InputError, suggest
from cellgraph.msgs import topics
from cellgraph.msgs.blocks import to_block, to_public
from cellgraph.msgs.codec import decode, encode
from cellgraph.msgs.transport.connection import Connection
from cellgraph.runtime.faults import PublishedFaults
from cellgraph.runtime.graph import NodeSpec
from cellgraph.runtime.node import Node


class TopicIo:
    def __init__(self, spec: NodeSpec, connection: Connection) -> None:
        self.seq, self.time_s = 0, 0.0  # of the last message in or out
        self.samples = 0  # one more than the `seq` of its last measurement or command
        self.published_fault = self.took_command = False  # since the executor last looked
        self.faults = PublishedFaults(spec.name, spec.logs_faults)
        self._connection = connection
        self._outputs = {stream.kind: stream.name for stream in spec.outputs}
        self._inputs = {wire.stream.name: wire for wire in spec.inputs}
        self._arrays = spec.kind.arrays

    def send(self, topic: str, message: Mapping[str, Any]) -> None:
        stream = self._outputs.get(topic)
        if stream is None:
            travels_on, cell = topics.split_cell(topic)
            stream = self._outputs.get(travels_on)
            if cell is None or stream is None:
                raise LookupError(
                    f"'{topic}' is not in the node's `publishes`; {suggest(topic, self._outputs)}"
                )
            message = to_block(cell, message)
        if "seq" not in message or "time_s" not in message:
            message = {"seq": self.seq, "time_s": self.time_s, **message}
        payload = encode(message)
        if topic == topics.MEASUREMENT:
            self.seq, self.time_s = message["seq"], message["time_s"]
        self._connection.send(stream, payload)
        if topic == topics.MEASUREMENT or topic == topics.COMMAND:
            with suppress(TypeError, ValueError, OverflowError):  # its readers will refuse it
                self.samples = (int(message["seq"]) + 1) % (1 << 62)
        elif topic == topics.FAULT:
            self.published_fault = True
            self.faults.add(message, payload)

    def restate_faults(self) -> None:
        for payload in self.faults.payloads.values():
            self._connection.send(self._outputs[topics.FAULT], payload)

    def deliver(self, node: Node, stream: str, payload: bytes) -> None:
        wire = self._inputs[stream]
        try:
            message = decode(wire.topic, payload)
            if wire.stream.kind == topics.OPERATOR:
                self.took_command = True
            elif not wire.stream.is_status:
                self.seq, self.time_s = message["seq"], message["time_s"]
            if self._arrays:
                node.on_message(wire.topic, message)
                return
            for topic, plain in to_public(wire.topic, message):
                if wire.cells is None or plain["cell"] in wire.cells:
                    node.on_message(topic, plain)
        except InputError as error:
            node.refuse(wire.topic, error)
