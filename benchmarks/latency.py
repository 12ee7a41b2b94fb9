"""Measurement to command through 16 one-cell processes, beside bare pyzmq and msgpack.

Both graphs are sensor -> broker -> 16 workers -> broker -> collector -> broker -> sensor, on the
same transport. The sensor times each round trip and leaves the graph idle in between.
"""

import json
import multiprocessing
import tempfile
import time
from pathlib import Path
from typing import Any

import msgpack
import numpy as np
import zmq
from launching import Launch

from cellgraph.runtime.node import Params, Source

CELLS, SAMPLES, WARM_UP, PAUSE_S, ROUNDS = 16, 1200, 200, 0.01, 3


def measurement(seq: int) -> dict[str, Any]:
    readings = {"voltage_v": [3.7] * CELLS, "temperature_c": [25.0] * CELLS}
    return {
        "seq": seq,
        "time_s": float(seq),
        "current_a": -0.5,
        "charge_ah": -seq / 7200,
    } | readings


class Stopwatch(Source):
    """The product's sensor. It runs in lockstep, so each command waits for all 16 estimates."""

    class Params(Params):
        path: Path

    optional_inputs = ("pack/command",)
    arrays = True

    def start(self, snapshot: Any) -> None:
        self._times: list[float] = []
        self._answered = False

    def poll(self) -> float | None:
        if self._answered:
            self._answered = False
            return PAUSE_S
        message = measurement(len(self._times))
        for name in ("voltage_v", "temperature_c"):  # as the shipped sensors send them
            message[name] = np.array(message[name])
        self._sent_at = time.perf_counter()
        self.publish("pack/measurement", message)
        return None

    def on_message(self, topic: str, message: Any) -> None:
        self._times.append(time.perf_counter() - self._sent_at)
        self._answered, self.finished = True, len(self._times) == SAMPLES

    def close(self) -> None:
        self.params.path.write_text(json.dumps(self._times))


def product(folder: Path) -> list[float]:
    (folder / "x.yaml").write_text(
        "nodes: [{node: 'latency:Stopwatch', params: {path: times.json}}]\ninclude: [pipeline]"
    )
    settings = {"cell": "generic_nmc", "cells": CELLS, "monitor": False}
    with Launch(folder / "x.yaml", cwd=Path(__file__).parent, **settings) as run:
        if run.wait():
            raise RuntimeError(run.output)
    return list(json.loads((folder / "times.json").read_text()))


def _connect(folder: Path, topic: bytes) -> tuple[Any, Any]:
    context = zmq.Context.instance()
    out, sub = context.socket(zmq.PUB), context.socket(zmq.SUB)
    out.connect(f"ipc://{folder}/in")
    sub.connect(f"ipc://{folder}/out")
    sub.subscribe(topic)
    return out, sub


def _bare_broker(folder: Path) -> None:
    context = zmq.Context.instance()
    inward, outward = context.socket(zmq.XSUB), context.socket(zmq.XPUB)
    inward.bind(f"ipc://{folder}/in")
    outward.bind(f"ipc://{folder}/out")
    zmq.proxy(inward, outward)


def _bare_worker(folder: Path, cell: int) -> None:
    out, sub = _connect(folder, b"pack/measurement")
    while True:
        got = msgpack.unpackb(sub.recv_multipart()[1])
        soc = {"cell": cell, "soc": got["voltage_v"][cell] / 4, "soc_std": 0.01}
        body = msgpack.packb({"seq": got["seq"], "time_s": got["time_s"]} | soc)
        out.send_multipart([b"cell/%d/soc" % cell, body])


def _bare_collector(folder: Path) -> None:
    out, sub = _connect(folder, b"cell/")
    seq, count = -1, 0
    while True:
        got = msgpack.unpackb(sub.recv_multipart()[1])
        seq, count = got["seq"], count + 1 if got["seq"] == seq else 1
        if count == CELLS:
            command = {"seq": seq, "charge_allowed": True, "balance": [False] * CELLS}
            out.send_multipart([b"pack/command", msgpack.packb(command)])


def bare(folder: Path) -> list[float]:
    jobs = [(_bare_broker,), (_bare_collector,), *((_bare_worker, cell) for cell in range(CELLS))]
    fork = multiprocessing.get_context("fork")
    processes = [fork.Process(target=job, args=(folder, *rest), daemon=True) for job, *rest in jobs]
    for process in processes:
        process.start()
    out, sub = _connect(folder, b"pack/command")
    sub.rcvtimeo = 500
    times: list[float] = []
    for seq in range(SAMPLES + 60):  # the first few are lost while the subscriptions spread
        message = measurement(seq)
        began = time.perf_counter()
        out.send_multipart([b"pack/measurement", msgpack.packb(message)])
        try:
            msgpack.unpackb(sub.recv_multipart()[1])
        except zmq.Again:
            continue
        times.append(time.perf_counter() - began)
        time.sleep(PAUSE_S)
    for process in processes:
        process.kill()
    out.close(linger=0)
    sub.close()
    return times[:SAMPLES]


def measure() -> dict[str, float]:
    times: dict[str, list[float]] = {"bare": [], "cellgraph": []}
    for _ in range(ROUNDS):
        for name, graph in (("bare", bare), ("cellgraph", product)):
            with tempfile.TemporaryDirectory() as folder:
                times[name] += graph(Path(folder))[WARM_UP:]
    figures = {
        f"{name}_p{share}_ms": 1000 * float(np.percentile(each, share))
        for name, each in times.items()
        for share in (50, 99)
    }
    return figures | {"p99_ratio": figures["cellgraph_p99_ms"] / figures["bare_p99_ms"]}
