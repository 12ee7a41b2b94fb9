# ESPHome with a BMS component, such as jk_bms_ble or daly_bms. The device is the node's name.
# {name} is what the configuration puts before each entity's name, often nothing or "jk-bms_".
version: 1
current_sign: charging
stale_s: 20 # the example configurations publish every 2 to 5 s
voltages:
  - topic: "{device}/sensor/{name}cell_voltage_{n}/state"
  - topic: "{device}/sensor/{name}cell_{n}_voltage/state"
current: # the first of these that is heard
  - topic: "{device}/sensor/{name}current/state"
  - topic: "{device}/sensor/{name}battery_current/state"
pack_voltage:
  - topic: "{device}/sensor/{name}total_voltage/state"
  - topic: "{device}/sensor/{name}battery_voltage/state"
temperatures: # not mosfet_temperature or power_tube_temperature
  - {topic: "{device}/sensor/{name}temperature_sensor_{n}/state", skip: [5]} # a JK's MOSFETs
  - topic: "{device}/sensor/{name}temperature_{n}/state"
  - topic: "{device}/sensor/{name}battery_temperature_{n}/state" # Pace
  - topic: "{device}/sensor/{name}cell_temperature_{n}/state" # Seplos
charge_on:
  - topic: "{device}/switch/{name}charging/state"
  - topic: "{device}/binary_sensor/{name}charging_mos_enabled/state"
  - {topic: "{device}/binary_sensor/{name}charging/state", ambiguous: true}
discharge_on:
  - topic: "{device}/switch/{name}discharging/state"
  - topic: "{device}/binary_sensor/{name}discharging_mos_enabled/state"
  - {topic: "{device}/binary_sensor/{name}discharging/state", ambiguous: true}
alarms:
  topic: "{device}/sensor/{name}errors/state"
