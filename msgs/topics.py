"""Topic names. In a pattern, `*` stands for one part of a name, and alone for every topic."""

import re

MEASUREMENT = "pack/measurement"
SOC = "cell/*/soc"
EVIDENCE = "cell/*/evidence"  # from SOC nodes to the capacity node
CAPACITY = "cell/*/capacity"
MODEL = "pack/model"  # from the model node to the capacity node
FINDINGS = "pack/findings"  # from the model node, now and then
STATE = "pack/state"
COMMAND = "pack/command"
FAULT = "pack/fault"
OPERATOR = "pack/operator"  # an operator's commands, from the launch's own machine and user
TRUTH = "pack/truth"
BANK_STATE = "bank/state"
BANK_COMMAND = "bank/command"
BANK_FAULT = "bank/fault"
CALIBRATION = "bank/calibration"  # from the bank to the packs' sensors
STATUS = "node/*/status"
EVERYTHING = "*"
INTERNAL = (EVIDENCE, MODEL)  # these never leave the graph

DEFAULT_ENDPOINT = "tcp://127.0.0.1:9872"

_CELL = re.compile(r"(?:^|(?<=/))cell/([1-9][0-9]{0,8})/(?=[^/]+$)")


def matches(pattern: str, topic: str) -> bool:
    if pattern == EVERYTHING:
        return True
    wanted, parts = pattern.split("/"), topic.split("/")
    return len(wanted) == len(parts) and all(
        want in ("*", part) for want, part in zip(wanted, parts, strict=True)
    )


def split_cell(topic: str) -> tuple[str, int | None]:
    """`cell/3/soc` as the topic it travels on, `cell/*/soc`, and 3. Other topics stay whole."""
    found = _CELL.search(topic)
    if not found:
        return topic, None
    return f"{topic[: found.start()]}cell/*/{topic[found.end() :]}", int(found[1])


def is_per_cell(topic: str) -> bool:
    return topic.split("/")[-3:-1] == ["cell", "*"]


def of_each_pack(topic: str) -> str:
    """What a bank's node subscribes to, to get `left/TOPIC`, `right/TOPIC` and so on."""
    return f"*/{topic}"


def split_pack(topic: str) -> tuple[str, str]:
    """`left/pack/state` as `left` and `pack/state`."""
    pack, _, own = topic.partition("/")
    return pack, own


def status_of(node: str) -> str:
    return STATUS.replace("*", node)


def in_namespace(namespace: str, name: str) -> str:
    """The full form of a topic or node name. A leading slash means that it is full already."""
    if name.startswith("/"):
        return name[1:]
    return f"{namespace}/{name}" if namespace else name
