# Two batteries as sub-devices with the same entity names, as in syssi's examples.
esphome:
  name: shed
  devices: [{id: left, name: Left}, {id: right, name: Right}]
host:
logger: {level: ERROR}
mdns: {disabled: true}
api: {port: 16053, reboot_timeout: 0s}

.volts: &volts {platform: template, unit_of_measurement: V, update_interval: 200ms}
.amps: &amps {platform: template, unit_of_measurement: A, update_interval: 200ms}
.celsius: &celsius {platform: template, unit_of_measurement: "°C", update_interval: 200ms}
sensor:
  - {<<: *volts, device_id: left, name: cell voltage 1, lambda: "return 3.25;"}
  - {<<: *volts, device_id: left, name: cell voltage 2, lambda: "return 3.375;"}
  - {<<: *volts, device_id: left, name: cell voltage 3, lambda: "return 0.0;"}
  - {<<: *volts, device_id: left, name: min cell voltage, lambda: "return 3.25;"}
  - {<<: *volts, device_id: left, name: total voltage, lambda: "return 6.625;"}
  - {<<: *amps, device_id: left, name: current, lambda: "return -12.5;"}
  - {<<: *celsius, device_id: left, name: temperature sensor 1, lambda: "return 21.5;"}
  - {<<: *celsius, device_id: left, name: temperature sensor 2, lambda: "return NAN;"}
  - {<<: *celsius, device_id: left, name: temperature sensor 5, lambda: "return 61;"}
  - {<<: *celsius, device_id: left, name: mosfet temperature, lambda: "return 61;"}
  - {<<: *volts, device_id: right, name: cell voltage 1, lambda: "return 3.5;"}
  - {<<: *volts, device_id: right, name: total voltage, lambda: "return 3.5;"}
  - {<<: *amps, device_id: right, name: current, lambda: "return 4;"}
switch:
  - {platform: template, device_id: left, name: charging, optimistic: true, lambda: "return false;"}
  - {platform: template, device_id: left, name: discharging, optimistic: true, lambda: "return true;"}
text_sensor:
  - platform: template
    device_id: right
    name: errors
    update_interval: 200ms
    lambda: 'return {"Cell undervoltage"};'
