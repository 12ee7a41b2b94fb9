"""The pack as the JSON that the dbus-mqtt-battery driver turns into a battery in Venus OS."""

import json
import math
from typing import Any

from cellgraph.common.jsonable import jsonable
from cellgraph.common.mqtt import BrokerConnection, BrokerSettings, Topic, check_broker_settings
from cellgraph.nodes.outputs.base import Output, OutputParams, Status, rounded_down
from cellgraph.runtime.node import Pack

MOST_CELLS = 24  # that the driver has a place for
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
    limits, cells = status.limits, status.cell_voltage_v
    others = status.faults.difference(*ALARMS.values())
    # The driver drops a message without Voltage, Power or Soc, but only skips a null.
    battery: dict[str, Any] = {
        "Dc": {
            "Voltage": status.voltage_v,
            "Current": status.current_a,
            "Power": status.voltage_v * status.current_a,
        },
        "Soc": 100 * status.soc,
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
    if math.isfinite(status.max_temperature_c):
        battery["Dc"]["Temperature"] = status.max_temperature_c
        battery["System"] = {
            "MinCellTemperature": status.min_temperature_c,
            "MaxCellTemperature": status.max_temperature_c,
        }
    if math.isfinite(status.soc * status.capacity_ah):
        battery["InstalledCapacity"] = status.capacity_ah
        battery["Capacity"] = status.soc * status.capacity_ah
    if math.isfinite(status.soh):
        battery["Soh"] = min(100 * status.soh, 100.0)
    if 0 < len(cells) <= MOST_CELLS:
        battery["Voltages"] = {f"Cell{n}": volts for n, volts in enumerate(cells, 1)}
    return json.dumps(jsonable(battery, 3))


class VictronNode(Output):
    class Params(BrokerSettings, OutputParams):
        topic: Topic | None = None  # default: cellgraph/NAMESPACE/victron

    @classmethod
    def prepare(cls, params: Any, pack: Pack) -> None:
        check_broker_settings(params)

    def open(self) -> None:
        self._topic = self.params.topic or f"cellgraph/{self.context.namespace or 'pack'}/victron"
        # Should this process or its machine die, the broker commands zero in its place.
        will = self._topic, payload(self.status(stop=True)), False
        self._broker = BrokerConnection(self.params, client_id=self._topic, will=will)

    def send(self, status: Status) -> str:
        self._broker.publish(self._topic, payload(status))
        return self._broker.problem

    def disconnect(self) -> None:
        self._broker.close()
