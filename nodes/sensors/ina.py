"""The `ina` node: one cell, whose voltage is the chip's bus voltage."""

from contextlib import ExitStack
from typing import Any

from pydantic import model_validator

from cellgraph.nodes.sensors.current_source import link_ina
from cellgraph.nodes.sensors.drivers.ina import InaSettings
from cellgraph.nodes.sensors.drivers.reconnect import Link
from cellgraph.nodes.sensors.emulators.rig import Rig
from cellgraph.nodes.sensors.hardware_source import LiveParams, LiveSource


class InaParams(InaSettings, LiveParams):
    @model_validator(mode="before")
    @classmethod
    def _dry_run_has_a_shunt(cls, given: Any) -> Any:
        dry = isinstance(given, dict) and given.get("emulate") is True
        return {"shunt_ohm": 0.002, "current_sign": "charging"} | given if dry else given


class InaNode(LiveSource):
    Params = InaParams

    @classmethod
    def count_cells(cls, params: Any) -> int | None:
        return 1

    @classmethod
    def link(cls, params: Any, cells: int | None, rig: Rig | None, stack: ExitStack) -> Link:
        return link_ina(params, params.sample_period_s, rig, cls.clock)
