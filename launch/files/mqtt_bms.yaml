description: A BMS whose gateway publishes to MQTT. `cellgraph probe mqtt broker:=HOST` finds it.
args:
  broker: {type: text, help: "HOST, HOST:PORT or mqtts://HOST[:PORT]"}
  source: {type: path, help: "esphome, batmon, venus, battery_emulator, diybms or a map file"}
  device: {default: null, type: text, help: the first part of the gateway's topics}
  ca_file: {default: null, type: path, help: the certificate authority for TLS}
  cells: {default: null, type: int, help: counted from the topics unless given}
  series: {default: 1, type: int, help: cells in series where only the pack's voltage is sent}
  thermometers: {default: null, help: "those on the cells, such as [1, 2]; all unless given"}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  stale_s: {default: null, type: float, help: how long a value holds; the map's unless given}
  bleed_ohm: {default: null, type: float, help: a cell's voltage over its mean balancing current}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  shunt: {default: null, help: "an INA as the current source: its parameters as a mapping"}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}

nodes:
  - name: sensor
    node: mqtt_bms
    params:
      broker: $(broker)
      source: $(source)
      device: $(device)
      ca_file: $(ca_file)
      cells: $(cells)
      series: $(series)
      thermometers: $(thermometers)
      current_sign: $(current_sign)
      stale_s: $(stale_s)
      bleed_ohm: $(bleed_ohm)
      current_from: $(current_from)
      shunt: $(shunt)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)

include:
  - pipeline
