description: Your own program as the sensor. It connects to `listen` and publishes pack/measurement.
args:
  listen: {default: null, type: text, help: "tcp://127.0.0.1:9873 unless given"}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  shunt: {default: null, help: "an INA as the current source: its parameters as a mapping"}

nodes:
  - name: sensor
    node: external
    params:
      listen: $(listen)
      current_sign: $(current_sign)
      current_from: $(current_from)
      shunt: $(shunt)

include:
  - pipeline
