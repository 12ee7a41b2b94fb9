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

# Venus OS publishes only changes, and only for 60 s after a keepalive.
announcement: "N/{device}/system/0/Serial"
requests:
  - {topic: "R/{device}/keepalive", when: missing} # it answers with every value that it has
  - {topic: "R/{device}/keepalive", payload: '{"keepalive-options": ["suppress-republish"]}'}
  - topic: "R/{device}/battery/{number}/Dc"
  - topic: "R/{device}/battery/{number}/Voltages"
