description: Everything downstream of a sensor. Include it; it does not run alone.
args:
  cell: {default: null, type: path, help: a cell file or a shipped cell's name}
  cells: {default: null, type: int, help: the number of cells in series}
  parallel: {default: 1, type: int, help: the number of cells in parallel at each position}
  series: {default: 1, type: int, help: cells in series where only the pack's voltage is measured}
  cell_capacity_ah: {default: null, type: float, help: scales a generic cell to this capacity}
  model: {default: null, type: text, help: which of the cell file's models to estimate with}
  estimator: {default: null, type: text, help: the SOC estimator's name or import path}
  capacity_estimator: {default: null, type: text, help: the capacity estimator's name}
  initial_soc: {default: null, help: "a guess from 0 to 1, or a list of them; else found from the voltage"}
  capacity_ah: {default: null, type: float, help: a guess of the present capacity}
  estimator_options: {default: null, help: further estimator options as a mapping}
  cells_per_process: {default: null, type: int, help: cells in each SOC process; 1 up to 128 cells}
  guard: {default: null, help: the guard's parameters as a mapping}
  max_charge_a: {default: null, type: float, help: "one cell's charge current, from its data sheet"}
  max_discharge_a: {default: null, type: float, help: "one cell's discharge current, from its data sheet"}
  full_v: {default: null, type: float, help: the cell voltage at which the pack shows 100 %}
  empty_v: {default: null, type: float, help: the cell voltage at which it shows 0 %}
  balance: {default: null, type: bool, help: passive balancing on or off}
  endpoint: {default: "tcp://127.0.0.1:9872", type: text, help: where subscribers connect}
  state_dir: {default: null, type: path, help: a folder for checkpoints and the history}
  out: {default: null, type: path, help: a CSV file for the estimates}
  record: {default: null, type: path, help: an MCAP file for every topic}
  out_every_s: {default: null, type: float, help: "`out` takes one sample in each such interval"}
  rotate: {default: null, type: text, help: "a new `out` and `record` each `day`, or at a size such as 500MB"}
  keep: {default: null, type: text, help: "the oldest of those are deleted beyond this size, such as 20GB"}
  monitor: {default: true, type: bool, help: the table in the terminal}
  dashboard: {default: false, type: bool, help: serve the live page}
  dashboard_port: {default: null, type: int, help: the live page's port}
  dashboard_options: {default: null, help: "further parameters of the page as a mapping, such as {lan: true}"}
  mqtt: {default: null, type: text, help: "an MQTT broker, as host or host:port"}
  mqtt_options: {default: null, help: further parameters of that bridge as a mapping}
  notify: {default: null, help: "Apprise URLs to tell of faults; true takes CELLGRAPH_NOTIFY_URLS"}
  notify_options: {default: null, help: further parameters of the notifications as a mapping}
  prometheus: {default: null, type: int, help: the port of a Prometheus endpoint}
  ros2: {default: null, type: text, help: a ROS 2 topic on which to publish the pack as a BatteryState}
  ride_through_s: {default: null, type: float, help: how long the inverter outputs may go on blind; 0 unless given}
  victron: {default: null, type: text, help: "the MQTT broker of Victron's dbus-mqtt-battery"}
  victron_options: {default: null, help: further parameters of that output as a mapping}
  pylontech: {default: null, type: text, help: "the CAN channel of an inverter, such as can0"}
  pylontech_options: {default: null, help: further parameters of that output as a mapping}

endpoint: $(endpoint)
state_dir: $(state_dir)
pack:
  cell: $(cell)
  cells: $(cells)
  parallel: $(parallel)
  series: $(series)
  cell_capacity_ah: $(cell_capacity_ah)

nodes:
  - node: soc
    per_cell: true
    cells_per_process: $(cells_per_process)
    params: &estimator
      - $(estimator_options)
      - model: $(model)
        estimator: $(estimator)
        capacity_estimator: $(capacity_estimator)
        initial_soc: $(initial_soc)
        capacity_ah: $(capacity_ah)
  - {node: capacity, params: *estimator}
  - {node: model, params: *estimator}
  - node: guard
    params:
      - $(guard)
      - balance: $(balance)
        max_charge_a: $(max_charge_a)
        max_discharge_a: $(max_discharge_a)
        ride_through_s: $(ride_through_s)
        full_v: $(full_v)
        empty_v: $(empty_v)
  - {node: monitor, if: $(monitor)}
  - {node: history, if: $(state_dir), params: {state_dir: $(state_dir)}}
  - node: table
    if: $(out)
    params: {path: $(out), every_s: $(out_every_s), rotate: $(rotate), keep: $(keep)}
  - {node: record, if: $(record), params: {path: $(record), rotate: $(rotate), keep: $(keep)}}
  - node: dashboard
    if: $(dashboard)
    params: [$(dashboard_options), {port: $(dashboard_port), state_dir: $(state_dir)}]
  - {node: mqtt, if: $(mqtt), params: [$(mqtt_options), {broker: $(mqtt), state_dir: $(state_dir)}]}
  - {node: notify, if: $(notify), params: [$(notify_options), {urls: $(notify)}]}
  - {node: prometheus, if: $(prometheus), params: {port: $(prometheus)}}
  - {node: ros2_bridge, if: $(ros2), params: {topic: $(ros2)}}
  - node: victron
    if: $(victron)
    params: [$(victron_options), {broker: $(victron), ride_through_s: $(ride_through_s)}]
  - node: pylontech
    if: $(pylontech)
    params: [$(pylontech_options), {channel: $(pylontech), ride_through_s: $(ride_through_s)}]
