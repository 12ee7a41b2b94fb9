"""A user's program, in any language, as a node of the graph."""

import time
from contextlib import suppress
from typing import Any

import zmq

from cellgraph.common.errors import InputError
from cellgraph.msgs import topics
from cellgraph.msgs.codec import MalformedMessage, encode
from cellgraph.msgs.transport import sockets
from cellgraph.nodes.external.program import ANY_PORT, Command, Intake, Program
from cellgraph.runtime.node import Node, Pack, Params

SUBSCRIBE_S = 30.0
LAST_MESSAGES_S = 1.5  # for the program to work off what it has been sent


class OutsideParams(Params):
    program: Command


class OutsideNode(Node):
    Params = OutsideParams

    @classmethod
    def prepare(cls, params: OutsideParams, pack: Pack) -> None:
        params.program.check()

    def start(self, snapshot: Any) -> None:
        command = self.params.program
        self._feed = sockets.open_socket(zmq.XPUB, 1000)
        self._feed.xpub_nodrop = not self.context.live  # simulation and replay wait for it
        self._feed.sndtimeo = 500
        sockets.attach(self._feed, ANY_PORT, listen=True)
        accepted = [topics.split_cell(topic)[0] for topic in command.publishes]
        self._intake = Intake(self, ANY_PORT, accepted)
        self.watched = self._intake.socket if accepted else None
        own = self._feed.getsockopt_string(zmq.LAST_ENDPOINT)
        subscribe_at = own if command.subscribes else command.endpoint
        self._program = Program(command, subscribe_at, self._intake.endpoint)
        self._await_subscriptions(command.subscribes)

    def _await_subscriptions(self, patterns: list[str]) -> None:
        stems = {pattern.partition("*")[0] for pattern in patterns}
        deadline = time.monotonic() + SUBSCRIBE_S
        while stems and not self._program.has_ended():
            self._intake.socket.poll(0)  # only then does it greet a program that has connected
            if self._feed.poll(20):
                prefix = self._feed.recv()[1:].decode(errors="replace")
                stems = {s for s in stems if not (s.startswith(prefix) or prefix.startswith(s))}
            elif time.monotonic() > deadline:
                raise InputError(
                    f"its program has not subscribed to '{min(stems)}' in {SUBSCRIBE_S:.0f} s; "
                    "connect it to the address in CELLGRAPH_ENDPOINT"
                )

    def on_message(self, topic: str, message: Any) -> None:
        frames = [topic.encode(), encode(message)]
        while not self._program.has_ended():
            with suppress(zmq.Again):
                self._feed.send_multipart(frames)
                return

    def poll(self) -> None:
        for topic, message in self._intake.read():
            try:
                self.publish(topic, message)
            except MalformedMessage as error:
                self.refuse(topic, error)

    def on_tick(self) -> None:
        self.trouble = "its program has ended" if self._program.has_ended() else ""

    def close(self) -> None:
        self._program.stop(LAST_MESSAGES_S if self.params.program.subscribes else 0.0)
