"""Each fault's and warning's code in an owner's words: what it is, and what to do about it."""

from typing import NamedTuple


class Advice(NamedTuple):
    title: str
    action: str  # whole sentences
    reading: str = ""  # the figure that shows how it stands now, by its name in a viewer


_SETTINGS = "Check cell_capacity_ah, parallel and the current's unit."
_LINK = "Check the power and the cable or radio link of the BMS and its gateway."
_JOINTS = "Switch the pack off, then check that cell's terminals and busbars."
_WATCH = "Nothing at once. See whether it grows over the next full charges."

ADVICE = {
    # The guard's rules.
    "over_voltage": Advice(
        "Voltage too high",
        "Stop charging. If it comes back, lower the charger's voltage and let the cells balance.",
        "voltage_v",
    ),
    "under_voltage": Advice(
        "Voltage too low",
        "Switch the loads off and charge soon. If it comes back, raise the inverter's cut-off.",
        "voltage_v",
    ),
    "deep_discharge": Advice(
        "Deeply discharged",
        "Do not charge. Measure the cell with a meter: if it is really this low, replace it.",
        "voltage_v",
    ),
    "charge_over_current": Advice(
        "Charging current too high",
        "Lower the charger's current, or give max_charge_a if the data sheet allows more.",
        "current_a",
    ),
    "discharge_over_current": Advice(
        "Load too high",
        "Switch some loads off, or give max_discharge_a if the data sheet allows more.",
        "current_a",
    ),
    "over_temperature": Advice(
        "Too hot",
        "Stop charging and switch the loads off. If it goes on heating, swells or smells, "
        "leave the room and call the fire brigade.",
        "max_temperature_c",
    ),
    "under_temperature": Advice(
        "Too cold to use", "Warm the pack slowly before you use it.", "min_temperature_c"
    ),
    "charge_over_temperature": Advice(
        "Too hot to charge", "Stop charging until the pack has cooled.", "max_temperature_c"
    ),
    "charge_under_temperature": Advice(
        "Too cold to charge",
        "Do not charge until the pack is warmer: charging in frost damages the cells.",
        "min_temperature_c",
    ),
    "invalid_voltage": Advice(
        "No voltage reading", "Check the sense wires and their plug on the BMS.", "voltage_v"
    ),
    "invalid_current": Advice(
        "No current reading", "Check the current sensor and its wires.", "current_a"
    ),
    "invalid_temperature": Advice(
        "No temperature reading",
        "Check the thermometer's plug. If none is fitted there, list it in unused_thermometers.",
    ),
    "stale_voltage": Advice(
        "Voltage reading frozen", "Restart the BMS or its gateway.", "voltage_v"
    ),
    "sense_wire": Advice(
        "Bad sense wire", "Check the sense wire between this cell and the next.", "voltage_v"
    ),
    "pack_voltage_mismatch": Advice(
        "Cell voltages do not add up",
        "Check the number of cells, and the pack's voltage against a meter.",
    ),
    "balancing_ineffective": Advice(
        "Balancing has no effect", "Check that cell's sense wires and balancer.", "voltage_v"
    ),
    # The sensor and the graph.
    "sensor_lost": Advice("BMS not answering", _LINK),
    "sensor_silent": Advice("No measurements", _LINK),
    "estimates_stale": Advice(
        "Estimates have stopped", "If it lasts, see which node is unwell: cellgraph node list."
    ),
    "guard_silent": Advice(
        "No limits for the inverter", "See which node is unwell: cellgraph node list."
    ),
    "commands_lost": Advice(
        "Switches opened for want of commands", "See which node is unwell: cellgraph node list."
    ),
    "device_reset": Advice(
        "BMS has lost its settings", "Configure the chip again, and check its power supply."
    ),
    "switch_failed": Advice(
        "A switch does not obey",
        "Disconnect the pack by hand: it may be unprotected. Then check the BMS.",
        "current_a",
    ),
    "bms_protection": Advice(
        "The BMS reports an alarm", "Look the alarm up in the BMS's own app or manual."
    ),
    "merged_batteries": Advice(
        "Two batteries seem to share one name", "Give each BMS its own name in its gateway."
    ),
    "no_thermometer": Advice(
        "No thermometer", "Have the gateway publish a temperature: heat and frost go unseen."
    ),
    "bleed_unknown": Advice("Balancing is not counted", "Set bleed_ohm."),
    "current_sign": Advice(
        "Current seems reversed",
        "If the current is negative while charging, change current_sign.",
        "current_a",
    ),
    # The settings and the sensors, as the estimators find them.
    "nameplate_mismatch": Advice("Capacity far from the nameplate", _SETTINGS),
    "capacity_clipped": Advice("Capacity out of range", _SETTINGS, "capacity_ah"),
    "chemistry_mismatch": Advice(
        "Voltages unlike this chemistry's", "Check the chemistry, and the voltages against a meter."
    ),
    "model_mismatch": Advice(
        "Readings do not fit together",
        "Check the current's sign, the chemistry and the nameplate, and that all current passes "
        "the sensor.",
    ),
    "current_offset": Advice(
        "Current sensor is off zero", "It is allowed for. Calibrate the sensor's zero if you can."
    ),
    "current_dead_band": Advice(
        "Small currents go unmeasured", "It is allowed for. A better shunt would help."
    ),
    "current_dropouts": Advice("Current reading drops out", "Nothing: the gaps are filled in."),
    # Single cells.
    "wiring_resistance": Advice(
        "A cable or a joint adds resistance",
        "Nothing, if a cable joins the cells there. Otherwise tighten the joint.",
        "resistance_ohm",
    ),
    "cell_changed": Advice(
        "Behaves like another cell", "Nothing, if you have replaced it.", "capacity_ah"
    ),
    "capacity_drift": Advice(
        "Less capacity than the others",
        "Nothing at once. The answer about health says what replacing it would gain.",
        "capacity_ah",
    ),
    "resistance_drift": Advice("More resistance than the others", _JOINTS, "resistance_ohm"),
    "self_discharge": Advice(
        "Losing charge by itself",
        "Check that its balancer is not stuck on. If the loss goes on, replace the cell.",
        "soc",
    ),
    "capacity_change": Advice("Capacity has changed", _WATCH, "capacity_ah"),
    "resistance_change": Advice("Resistance has changed", _JOINTS, "resistance_ohm"),
    # What the estimators find of the sensors.
    "current_sign_flipped": Advice(
        "The current's sign has flipped", "Set current_sign right, and restart cellgraph."
    ),
    "current_zero_changed": Advice(
        "The current's zero has moved",
        "Nothing, if you zeroed the sensor. Else look for a load or a charger beside the shunt.",
    ),
    "current_gain_changed": Advice(
        "The whole pack's size has changed",
        "Check the fuses of parallel strings, and the shunt's setting in the BMS.",
    ),
    "current_gain": Advice(
        "The current disagrees with your test", "Calibrate the sensor, or give the test again."
    ),
    "stuck_readings": Advice("Readings stood still", _LINK),
    "loose_sense_wire": Advice(
        "Loose sense wire", "Switch the pack off, then check the wire between it and the next cell."
    ),
    "voltage_leap": Advice("Reading leaps", _JOINTS),
    "voltage_channel": Advice("Reading is off", "Compare that cell's voltage with a meter."),
    # A bank's findings.
    "pack_off_bus": Advice("Off the bus", "Check this pack's breaker, fuse and switches."),
    "pack_silent": Advice("No readings from a pack", _LINK),
    "low_current_share": Advice(
        "Carries too little current",
        "Switch the bank off, then check this pack's cables, terminals and fuse.",
    ),
    "shunt_lost": Advice("No readings from the bank's shunt", "Check its power and its link."),
    "shunt_disagrees": Advice(
        "The bank's shunt disagrees with the packs",
        "Check its current_sign, and that every pack's current passes through it.",
    ),
}


def advice_for(code: str) -> Advice:
    """Also for a code from a user's own node or model, and for an operator's command."""
    if code in ADVICE:
        return ADVICE[code]
    words = code.replace("_", " ")
    action = _WATCH if code.endswith("_change") else "See its detail and the launch's log."
    return Advice(words[:1].upper() + words[1:], action)


def headline(code: str, cell: int = 0) -> str:
    """Such as "Cell 3: voltage too high". Cell 0 is the pack as a whole."""
    title = advice_for(code).title
    if not cell:
        return title
    return f"Cell {cell}: {title if title[1:2].isupper() else title[:1].lower() + title[1:]}"
