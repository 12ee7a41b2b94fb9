# diyBMS v4 with its current monitor. The device is its MQTT topic, emon/diybms by default.
# {number} is the bank. It sends 8 cells every 5 s, so 45 s allows one lost round of 32 cells.
version: 1
current_sign: charging
stale_s: 20
follow_pack_voltage: true
voltages:
  - {topic: "{device}/{number}/{n}", first: 0, key: voltage, stale_s: 45}
balancing:
  - {topic: "{device}/{number}/{n}", first: 0, key: bypass, stale_s: 45}
current: {topic: "{device}/modbus_A*", key: current, valid: valid}
pack_voltage: {topic: "{device}/modbus_A*", key: voltage, valid: valid}
temperatures: # not inttemp, which is beside the bleed resistors
  - {topic: "{device}/{number}/{n}", first: 0, key: exttemp, invalid: [-40, -39], stale_s: 45}
