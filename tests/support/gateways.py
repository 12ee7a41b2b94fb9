"""The gateways' MQTT messages, with all that they send beside the readings, and their habits."""

import json
import threading
import time
from dataclasses import dataclass, field

from mosquitto import Listener

MOSFET_C = 61.0


@dataclass
class State:
    voltage_v: list = field(default_factory=lambda: [3.301, 3.312, 3.323, 3.334, 3.345])
    current_a: float = -12.5
    temperature_c: list = field(default_factory=lambda: [21.5, 22.5])

    @property
    def pack_v(self):
        return round(sum(self.voltage_v), 2)


def esphome(state, device="jk-bms", name=""):
    """A JK BMS, whose spare inputs read 0 V and whose spare thermometer reads -200 °C."""
    cells = [*state.voltage_v, *[0] * (24 - len(state.voltage_v))]
    values = {f"cell_voltage_{n}": f"{volts:.3f}" for n, volts in enumerate(cells, 1)}
    values |= {f"temperature_sensor_{n}": c for n, c in enumerate([*state.temperature_c, -200], 1)}
    values |= {"min_cell_voltage": min(state.voltage_v), "cell_resistance_1": 0.05}
    values |= {"mosfet_temperature": MOSFET_C, "power_tube_temperature": MOSFET_C}
    values |= {"total_voltage": state.pack_v, "current": f"{state.current_a:.2f}"}
    values |= {"balancing_current": 0.4, "errors": ""}
    return {f"{device}/sensor/{name}{key}/state": str(value) for key, value in values.items()}


def esphome_daly(state):
    """With the names in ESPHome's own manual."""
    values = {f"cell_{n}_voltage": volts for n, volts in enumerate(state.voltage_v, 1)}
    values |= {f"temperature_{n}": c for n, c in enumerate(state.temperature_c, 1)}
    values |= {"battery_voltage": state.pack_v, "battery_current": state.current_a}
    values |= {"max_cell_voltage": max(state.voltage_v), "max_cell_voltage_number": 5}
    return {f"daly/sensor/{key}/state": str(value) for key, value in values.items()}


def batmon(state, device="garage"):
    values = {"soc/total_voltage": state.pack_v, "soc/current": state.current_a}
    values |= {"soc/balance_current": 0.4, "mosfet_status/temperature": MOSFET_C}
    values |= {f"cell_voltages/{n}": volts for n, volts in enumerate(state.voltage_v, 1)}
    values |= {"cell_voltages/min": min(state.voltage_v), "cell_voltages/max_index": 5}
    values |= {f"temperatures/{n}": c for n, c in enumerate(state.temperature_c, 1)}
    return {f"{device}/{key}": str(value) for key, value in values.items()}


def venus(state, device="N/c0ffee/battery/512", cell="Voltages/Cell{}"):
    values = {cell.format(n): volts for n, volts in enumerate(state.voltage_v, 1) if cell}
    values |= {"Voltages/Sum": state.pack_v, "Dc/0/Voltage": state.pack_v}
    values |= {"Dc/0/Current": state.current_a, "Dc/0/Temperature": None}
    values |= {"System/MinCellTemperature": min(state.temperature_c)}
    values |= {"System/MaxCellTemperature": max(state.temperature_c)}
    values |= {"System/MOSTemperature": MOSFET_C}
    return {f"{device}/{key}": json.dumps({"value": value}) for key, value in values.items()}


def battery_emulator(state, device="battery-emulator-a1b2", suffix=""):
    info = {"SOC": 55.0, "battery_voltage": state.pack_v, "battery_current": state.current_a}
    info |= {"temperature_min": min(state.temperature_c), "cpu_temp": MOSFET_C}
    info |= {"temperature_max": max(state.temperature_c), "bms_status": "ACTIVE"}
    cells = {"cell_voltages": state.voltage_v, "cell_balancing": [False] * len(state.voltage_v)}
    return {
        f"{device}/status": "online",
        f"{device}/info{suffix}": json.dumps(info),
        f"{device}/spec_data{suffix}": json.dumps(cells),
    }


def diybms(state, device="emon/diybms", bank=0, bleeding=()):
    """Only the first modules have a probe."""
    probes = [*state.temperature_c, -39, *[-40] * len(state.voltage_v)]
    values = {
        f"{bank}/{n}": {"voltage": volts, "exttemp": probes[n], "inttemp": MOSFET_C}
        | {"bypass": int(n + 1 in bleeding)}
        for n, volts in enumerate(state.voltage_v)
    }
    values["modbus_A90"] = {"valid": 1, "voltage": state.pack_v, "current": state.current_a}
    values[f"bank/{bank}"] = {"voltage": state.pack_v, "range": 44}
    values["status"] = {"banks": 1, "cells": len(state.voltage_v)}
    return {f"{device}/{key}": json.dumps(value) for key, value in values.items()}


class Publisher(Listener):
    """Publishes `messages()` again and again."""

    def __init__(self, broker, messages, period_s=0.15, retain=False):
        self.messages, self._period_s, self._retain = messages, period_s, retain
        self._stopping = threading.Event()
        super().__init__(broker, "R/#")
        self._thread = threading.Thread(target=self._run, daemon=True)
        self._thread.start()

    def _run(self):
        while not self._stopping.wait(self._period_s):
            for topic, payload in self.due().items():
                self.client.publish(topic, payload, retain=self._retain)

    def due(self):
        return self.messages()

    def __exit__(self, *_):
        self._stopping.set()
        self._thread.join()
        super().__exit__()


class VenusOs(Publisher):
    """Publishes changes for a while after a keepalive, and unchanged values only when asked."""

    def __init__(self, broker, messages, alive_s=60):
        self._sent, self._alive_s, self._awake_until = {}, alive_s, 0
        self.republished = 0
        super().__init__(broker, messages)
        self.client.publish("N/c0ffee/system/0/Serial", '{"value": "c0ffee"}', retain=True)

    def due(self):
        while self.log:
            topic, payload = self.log.pop(0)
            if topic == "R/c0ffee/keepalive":
                self._awake_until = time.monotonic() + self._alive_s
                self.republished += "suppress-republish" not in payload
                self._sent = self._sent if "suppress-republish" in payload else {}
            else:
                self._sent = {t: p for t, p in self._sent.items() if topic[1:] not in t}
        if time.monotonic() > self._awake_until:
            return {}
        changed = {t: p for t, p in self.messages().items() if self._sent.get(t) != p}
        self._sent |= changed
        return changed
