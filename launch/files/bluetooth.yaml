description: A BMS on Bluetooth; needs Python 3.12. `cellgraph setup` finds it.
args:
  address: {type: text, help: its Bluetooth address}
  bms: {default: null, type: text, help: "its type in aiobmsble, such as jikong_bms; found unless given"}
  poll_s: {default: null, type: float, help: how often it is asked; 5 unless given}
  secret_env: {default: null, type: text, help: the variable with its password; CELLGRAPH_BLUETOOTH_SECRET unless given}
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
    node: bluetooth
    params:
      address: $(address)
      bms: $(bms)
      poll_s: $(poll_s)
      secret_env: $(secret_env)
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
