# Victron's Venus OS, with dbus-serialbattery for the cells, or a shunt for the pack alone.
# The device is N/PORTAL_ID/battery/INSTANCE; with one battery the portal ID is enough.
version: 1
current_sign: charging
stale_s: 30
voltages:
  - {topic: "N/{device}/battery/{number}/Voltages/Cell{n}", key: value}
  - {topic: "N/{device}/battery/{number}/Cell/{n}/Volts", key: value}
current: {topic: "N/{device}/battery/{number}/Dc/0/Current", key: value}
pack_voltage: {topic: "N/{device}/battery/{number}/Dc/0/Voltage", key: value}
temperatures:
  - {topic: "N/{device}/battery/{number}/Dc/0/Temperature", key: value}
  - {topic: "N/{device}/battery/{number}/System/MinCellTemperature", key: value}
  - {topic: "N/{device}/battery/{number}/System/MaxCellTemperature", key: value}
charge_on: {topic: "N/{device}/battery/{number}/Io/AllowToCharge", key: value}
discharge_on: {topic: "N/{device}/battery/{number}/Io/AllowToDischarge", key: value}
charge_limit: {topic: "N/{device}/battery/{number}/Info/MaxChargeCurrent", key: value}
discharge_limit: {topic: "N/{device}/battery/{number}/Info/MaxDischargeCurrent", key: value}

# Venus OS publishes only changes, and only for 60 s after a keepalive. An empty keepalive makes
# it send every value that it has to everyone. Asking for a part that it lacks fills its log.
announcement: "N/{device}/system/0/Serial"
requests:
  - {topic: "R/{device}/keepalive", when: connected}
  - {topic: "R/{device}/keepalive", payload: '{"keepalive-options": ["suppress-republish"]}'}
  - topic: "R/{device}/battery/{number}/Dc"
  - {topic: "R/{device}/battery/{number}/Voltages", if_heard: "N/{device}/battery/{number}/Voltages/"}
  - {topic: "R/{device}/battery/{number}/Cell", if_heard: "N/{device}/battery/{number}/Cell/"}
  - {topic: "R/{device}/battery/{number}/System", if_heard: "N/{device}/battery/{number}/System/"}
