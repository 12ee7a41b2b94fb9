"""The pack as the JSON that the dbus-mqtt-battery driver turns into a battery in Venus OS."""

import json
import math
import time
from typing import Any

from cellgraph.common.jsonable import jsonable
from cellgraph.common.mqtt import (
    BrokerConnection,
    BrokerSettings,
    Topic,
    check_broker_settings,
    parse_broker,
)
from cellgraph.msgs.transport.sockets import is_loopback
from cellgraph.nodes.outputs.base import Output, OutputParams, Status, rounded_down
from cellgraph.runtime.bank import battery_name
from cellgraph.runtime.node import Pack

MOST_CELLS = 24  # that the driver has a place for
UNKNOWN_SOC = 0.5  # before the first estimate; a GX would act on 0 or 100 %
REPEAT_S = 1.1  # the driver can miss a last message in the same second as the one before
ALARM = 2
ALARMS = {
    "HighVoltage": {"over_voltage"},
    "LowVoltage": {"under_voltage", "deep_discharge"},
    "HighChargeCurrent": {"charge_over_current"},
    "HighDischargeCurrent": {"discharge_over_current"},
    "HighTemperature": {"over_temperature"},
    "LowTemperature": {"under_temperature"},
    "HighChargeTemperature": {"charge_over_temperature"},
    "LowChargeTemperature": {"charge_under_temperature"},
}


def payload(status: Status) -> str:
    limits, figures, cells = status.limits, status.figures, status.cell_voltage_v
    others = status.faults.difference(*ALARMS.values())
    # The driver drops a message that lacks Voltage, Power or Soc, and a null hangs it for good.
    voltage_v = figures.voltage_v if math.isfinite(figures.voltage_v) else limits.charge_v
    battery: dict[str, Any] = {
        "Dc": {
            "Voltage": voltage_v,
            "Current": status.current_a,
            "Power": voltage_v * status.current_a,
        },
        "Soc": 100 * (figures.soc if math.isfinite(figures.soc) else UNKNOWN_SOC),
        "Info": {
            "MaxChargeVoltage": rounded_down(limits.charge_v, 2),
            "MaxChargeCurrent": rounded_down(limits.charge_a, 2),
            "MaxDischargeCurrent": rounded_down(limits.discharge_a, 2),
        },
        "Io": {
            "AllowToCharge": int(limits.charge_allowed),
            "AllowToDischarge": int(limits.discharge_allowed),
        },
        "Alarms": {name: ALARM * bool(codes & status.faults) for name, codes in ALARMS.items()}
        | {"InternalFailure": ALARM * bool(others)},
    }
    if math.isfinite(figures.max_temperature_c):
        battery["Dc"]["Temperature"] = figures.max_temperature_c
        battery["System"] = {
            "MinCellTemperature": figures.min_temperature_c,
            "MaxCellTemperature": figures.max_temperature_c,
        }
    if math.isfinite(figures.soc * figures.capacity_ah):
        battery["InstalledCapacity"] = figures.capacity_ah
        battery["Capacity"] = figures.soc * figures.capacity_ah
    if math.isfinite(figures.soh):
        battery["Soh"] = min(100 * figures.soh, 100.0)
    if 0 < len(cells) <= MOST_CELLS:
        battery["Voltages"] = {f"Cell{n}": volts for n, volts in enumerate(cells, 1)}
    return json.dumps(jsonable(battery, 3))


def _topic(params: Any, namespace: str) -> str:
    return str(params.topic or f"cellgraph/{namespace or 'pack'}/victron")


class VictronNode(Output):
    class Params(BrokerSettings, OutputParams):
        topic: Topic | None = None  # default: cellgraph/NAMESPACE/victron

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        check_broker_settings(params)

    @classmethod
    def commands(cls, params: Any, namespace: str) -> str:
        host, port, _tls = parse_broker(params.broker)
        host = "localhost" if is_loopback(host) else host
        return f"the topic {_topic(params, namespace)} on {host}:{port}"

    def open(self) -> None:
        name = battery_name(self.context.namespace, self.pack)
        self._topic, self._has_will = _topic(self.params, name), not self.rides
        # Should this process or its machine die, the broker commands zero in its place. But a
        # broker also sends every will when it is restarted, and a will cannot follow the pack.
        will = (self._topic, payload(self.status(silent=True)), False) if self._has_will else None
        self._broker = BrokerConnection(self.params, client_id=self._topic, will=will)

    def send(self, status: Status) -> str:
        self._broker.publish(self._topic, payload(status))
        problem = self._broker.problem
        if self._has_will == self.rides:  # the commands have said otherwise than was assumed
            self.disconnect()
            self.open()
        return problem

    def close(self) -> None:
        flowing = self._sent and (self._sent.charge_a or self._sent.discharge_a)
        if flowing and not self.send(self.status(silent=True)):
            time.sleep(REPEAT_S)
        super().close()

    def disconnect(self) -> None:
        self._broker.close()
