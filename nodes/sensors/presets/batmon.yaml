# batmon-ha, the Home Assistant add-on for Bluetooth BMSs. The device is the battery's alias.
version: 1
current_sign: charging # with invert_current, as the add-on is configured by default
stale_s: 35 # an unchanged value is held back for about 10 s
voltages:
  - topic: "{device}/cell_voltages/{n}"
current:
  topic: "{device}/soc/current"
pack_voltage:
  topic: "{device}/soc/total_voltage"
temperatures:
  - {topic: "{device}/temperatures/{n}", stale_s: 100} # sent every 30 s
charge_on: {topic: "{device}/switch/charge"}
discharge_on: {topic: "{device}/switch/discharge"}
