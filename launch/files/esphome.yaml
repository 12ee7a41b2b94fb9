description: A BMS on an ESPHome node's native API. `cellgraph setup` finds it.
args:
  host: {type: text, help: the node's name or address}
  port: {default: null, type: int, help: 6053 unless given}
  key_env: {default: null, type: text, help: the variable with its encryption key; CELLGRAPH_ESPHOME_KEY unless given}
  device: {default: null, type: text, help: which battery if there are several}
  cells: {default: null, type: int, help: counted unless given}
  series: {default: 1, type: int, help: cells in series where only the pack's voltage is sent}
  thermometers: {default: null, help: "those on the cells, such as [1, 2]; all unless given"}
  current_sign: {default: null, type: text, help: "what positive means: charging, unless discharging"}
  stale_s: {default: null, type: float, help: how long a value holds; 45 unless given}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}

nodes:
  - name: sensor
    node: esphome
    params:
      host: $(host)
      port: $(port)
      key_env: $(key_env)
      device: $(device)
      cells: $(cells)
      series: $(series)
      thermometers: $(thermometers)
      current_sign: $(current_sign)
      stale_s: $(stale_s)
      current_from: $(current_from)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)

include:
  - pipeline
