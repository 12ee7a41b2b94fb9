# Battery-Emulator, with its option to send all cell voltages turned on. The device is its MQTT
# topic, such as battery-emulator-a1b2. {name} is "_2" for a second pack.
version: 1
current_sign: charging
stale_s: 20 # info comes every 5 s
follow_pack_voltage: true
voltages:
  - {topic: "{device}/spec_data{name}", key: "cell_voltages.{n}", stale_s: 130} # every 60 s
balancing:
  - {topic: "{device}/spec_data{name}", key: "cell_balancing.{n}", stale_s: 130}
current: {topic: "{device}/info{name}", key: battery_current}
pack_voltage: {topic: "{device}/info{name}", key: battery_voltage}
temperatures:
  - {topic: "{device}/info{name}", key: temperature_min}
  - {topic: "{device}/info{name}", key: temperature_max}
