"""What every gateway is told, and what each kind of gateway must supply."""

from collections.abc import Sequence
from typing import Annotated, ClassVar

from pydantic import BaseModel, ConfigDict, Field

from cellgraph.common.mqtt import Topic
from cellgraph.nodes.sensors.drivers.base import Sign
from cellgraph.nodes.sensors.gateways.subscription import Connection, Deliver
from cellgraph.nodes.sensors.gateways.topic_map import TopicMap

Variable = Annotated[str, Field(pattern=r"^[A-Za-z_]\w*$")]  # the name of one in the environment


class GatewaySettings(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    device: Topic | None = None  # which battery, where there are several
    cells: int | None = Field(None, ge=1)  # default: counted
    series: int = Field(1, ge=1)  # above 1, only the pack's voltage is read
    thermometers: list[Annotated[int, Field(ge=1)]] | None = None  # default: all on the cells
    current_sign: Sign | None = None  # default: the map's
    stale_s: float | None = Field(None, gt=0)  # default: the map's

    silence_hint: ClassVar[str] = ""  # why a gateway may seem silent

    @property
    def place(self) -> str:
        """Its name in messages."""
        raise NotImplementedError

    @property
    def identity(self) -> str:
        raise NotImplementedError

    @property
    def probe(self) -> str:
        """The arguments with which `cellgraph probe` lists its batteries."""
        raise NotImplementedError

    def topic_map(self) -> TopicMap:
        """Raises `InputError` for what cannot work, without connecting."""
        raise NotImplementedError

    def connect(self, filters: Sequence[str], deliver: Deliver) -> Connection:
        raise NotImplementedError
