"""Connecting each node's inputs to the streams that feed them."""

import logging
from dataclasses import replace

from cellgraph.common.errors import suggest
from cellgraph.launch.entries import Resolved
from cellgraph.msgs import topics
from cellgraph.msgs.transport.streams import Stream
from cellgraph.runtime.bank import Bank, battery_name
from cellgraph.runtime.broker import STATUS as BROKER_STATUS
from cellgraph.runtime.graph import BROKER, Input, NodeSpec, operator_stream, pack_namespaces

log = logging.getLogger(__name__)

ESTIMATES = {topics.SOC, topics.CAPACITY, topics.EVIDENCE, topics.MODEL, topics.BANK_STATE}
Member = tuple[NodeSpec, Resolved]


def wire(entries: list[Resolved]) -> None:
    """Fill in every spec's `outputs`, `inputs`, `live` and `logs_faults`."""
    members = [(spec, resolved) for resolved in entries for spec in resolved.specs]
    _check_names(members)
    _check_remaps(members)
    for spec, resolved in members:
        spec.outputs = _outputs(spec, resolved)
    _check_one_sensor(members)
    _check_one_output(members)
    commanded = pack_namespaces(spec for spec, _ in members)
    brokers = [BROKER_STATUS, *map(operator_stream, commanded)]
    streams = [*brokers, *(stream for spec, _ in members for stream in spec.outputs)]
    by_topic: dict[str, list[Stream]] = {}
    for stream in streams:
        by_topic.setdefault(stream.topic, []).append(stream)
    for spec, resolved in members:
        spec.inputs = _inputs(spec, resolved, by_topic)
    _mark_lockstep([spec for spec, _ in members])
    _mark_monitored(members)
    _warn_of_unfit_sensors(members)


def _full(resolved: Resolved, topic: str) -> str:
    remap = resolved.around.remap
    travels_on, cell = topics.split_cell(topic)
    if topic in remap:
        topic = remap[topic].value
    elif travels_on in remap:
        topic = remap[travels_on].value.replace("*", str(cell))
    of_its_bank = resolved.bank is not None and topic.startswith("bank/")
    return topics.in_namespace(
        str(resolved.bank) if of_its_bank else resolved.around.namespace, topic
    )


def _outputs(spec: NodeSpec, resolved: Resolved) -> list[Stream]:
    published = (one for topic in resolved.publishes for one in _for_packs(spec, topic))
    kinds = list(dict.fromkeys(topics.split_cell(topic)[0] for topic in published))
    kinds.sort(key=lambda kind: kind != topics.MEASUREMENT)  # its first holds a source in lockstep
    for kind in kinds:
        if "*" in kind and not topics.is_per_cell(kind):
            raise resolved.setting.fail(f"cannot publish '{kind}': only cell/*/NAME may hold a *")
    status = topics.status_of(spec.name.rpartition("/")[2])
    return [
        *(Stream(_full(resolved, kind), spec.name, kind, lockstep=False) for kind in kinds),
        Stream(topics.in_namespace(spec.namespace, status), spec.name, status, lockstep=False),
    ]


def _inputs(spec: NodeSpec, resolved: Resolved, by_topic: dict[str, list[Stream]]) -> list[Input]:
    found: dict[str, Input] = {}
    for wanted in (*resolved.subscribes, *resolved.optional_inputs):
        wires = [
            wire
            for one in _for_packs(spec, wanted)
            for wire in _feeds(spec, resolved, one, by_topic)
        ]
        if not wires and wanted not in resolved.optional_inputs:
            full = _full(resolved, wanted)
            fix = suggest(full, (topic for topic in by_topic if "node/" not in topic))
            raise resolved.setting.fail(
                f"'{resolved.name}' subscribes to '{full}', which nobody publishes; add a node "
                f"that does, or remap it: {fix}"
            )
        for one in wires:
            is_truth = one.stream.kind.endswith(topics.TRUTH)
            if is_truth and ESTIMATES & {s.kind for s in spec.outputs}:
                raise resolved.setting.fail(
                    f"'{resolved.name}' is an estimator, so it may not see {one.stream.topic}"
                )
            before = found.get(one.stream.name, one).cells
            cells = None if before is None or one.cells is None else before | one.cells
            throttled = not spec.kind.lossless and any(
                topics.matches(pattern, one.topic) for pattern in spec.kind.throttled
            )
            found[one.stream.name] = replace(one, cells=cells, throttled=throttled)
    return list(found.values())


def _for_packs(spec: NodeSpec, wanted: str) -> list[str]:
    """For a bank's node, a leading `*/` stands for the bank's own packs alone."""
    first, topic = topics.split_pack(wanted)
    if isinstance(spec.pack, Bank) and first == "*" and topic:
        return [f"{name}/{topic}" for name in spec.pack.packs]
    return [wanted]


def _feeds(
    spec: NodeSpec, resolved: Resolved, wanted: str, by_topic: dict[str, list[Stream]]
) -> list[Input]:
    prefix = topics.in_namespace(spec.namespace, "")
    pattern, cell = topics.split_cell(_full(resolved, wanted))
    local = topics.split_cell(wanted.removeprefix("/"))[0]
    if cell and spec.pack and pattern.startswith(prefix) and cell > spec.pack.cells:
        raise resolved.setting.fail(f"there is no {wanted}: the pack has {spec.pack.cells} cells")
    cells = frozenset([cell]) if cell else None
    if pattern in by_topic:
        feeds = [Input(stream, local, cells) for stream in by_topic[pattern]]
    else:
        everything = wanted == topics.EVERYTHING
        feeds = [
            Input(stream, topic.removeprefix(prefix), cells)
            for topic, streams in by_topic.items()
            if (topic.startswith(prefix) if everything else topics.matches(pattern, topic))
            for stream in streams
            if stream.kind not in topics.INTERNAL
        ]
    return [feed for feed in feeds if feed.stream.publisher != spec.name]


def _mark_lockstep(specs: list[NodeSpec]) -> None:
    """What a real-time sensor feeds is real-time. The rest runs in lockstep, and loses nothing."""
    live = {spec.name for spec in specs if getattr(spec.kind, "live", False)}
    while more := {
        spec.name
        for spec in specs
        if spec.name not in live and not spec.is_source
        for wire in spec.inputs
        if wire.stream.publisher in live and not wire.stream.is_status
    }:
        live |= more
    renewed: dict[str, Stream] = {}
    for spec in specs:
        spec.live = spec.name in live
        spec.outputs = [
            replace(s, lockstep=spec.lockstep and not s.is_status) for s in spec.outputs
        ]
        renewed |= {stream.name: stream for stream in spec.outputs}
    for spec in specs:
        spec.inputs = [
            replace(wire, stream=renewed.get(wire.stream.name, wire.stream)) for wire in spec.inputs
        ]


def _mark_monitored(members: list[Member]) -> None:
    """A node logs its faults, unless a monitor prints them to the same terminal."""
    printed = {
        (spec.host, wire.stream.publisher)
        for spec, resolved in members
        if str(resolved.entry.node).lower() == "monitor"
        for wire in spec.inputs
        if wire.stream.kind == topics.FAULT
    }
    for spec, _ in members:
        spec.logs_faults = (spec.host, spec.name) not in printed


def _check_names(members: list[Member]) -> None:
    taken = {BROKER}
    for spec, resolved in members:
        if spec.name in taken:
            raise resolved.setting.fail(f"the name '{spec.name}' is taken; set another 'name'")
        taken.add(spec.name)


def _check_remaps(members: list[Member]) -> None:
    known: dict[int, set[str]] = {}
    for _, resolved in members:
        own = {*resolved.subscribes, *resolved.optional_inputs, *resolved.publishes}
        for setting in resolved.around.remap.values():
            known.setdefault(id(setting), set()).update(own, (topics.split_cell(t)[0] for t in own))
    for _, resolved in members:
        for old, setting in resolved.around.remap.items():
            if old not in known[id(setting)]:
                fix = suggest(old, known[id(setting)])
                raise setting.fail(f"there is no topic '{old}' to remap here; {fix}")
            if topics.is_per_cell(old) != topics.is_per_cell(setting.value):
                raise setting.fail("a remap has the form cell/*/NAME on both sides or on neither")


def _check_one_sensor(members: list[Member]) -> None:
    first: dict[str, str] = {}
    for spec, resolved in members:
        for stream in spec.outputs:
            if not stream.kind.endswith((topics.MEASUREMENT, topics.COMMAND, topics.BANK_COMMAND)):
                continue
            if first.setdefault(stream.topic, spec.name) != spec.name:
                raise resolved.setting.fail(
                    f"'{spec.name}' and '{first[stream.topic]}' both publish {stream.topic}; "
                    "remove one, remap it, or give each pack a namespace"
                )


def _check_one_output(members: list[Member]) -> None:
    first: dict[tuple[str | None, str], str] = {}
    for spec, resolved in members:
        receiver = spec.kind.commands(spec.params, battery_name(spec.namespace, spec.pack))
        if receiver and first.setdefault((spec.host, receiver), spec.name) != spec.name:
            raise resolved.setting.fail(
                f"'{spec.name}' and '{first[spec.host, receiver]}' both command {receiver}, so the "
                "inverter would get their limits in turn; for packs in parallel, include the "
                "launch 'bank' and give the output to it alone"
            )


def _warn_of_unfit_sensors(members: list[Member]) -> None:
    if any(spec.kind.commands(spec.params, spec.namespace) for spec, _ in members):
        for warning in {getattr(spec.kind, "unfit_to_steer", "") for spec, _ in members} - {""}:
            log.warning("%s", warning)
