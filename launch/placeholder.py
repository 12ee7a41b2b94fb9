"""What takes the place of an optional node that was given up, so that nobody waits for it."""

from cellgraph.runtime.node import Node


def placeholder_for(kind: type[Node], error: str) -> type[Node]:
    class Placeholder(Node):
        arrays = True
        lossless = kind.lossless
        trouble = f"given up: {error}"

    return Placeholder
