description: Packs in parallel as one battery. Include it beside them; it does not run alone.
args:
  packs: {help: "the packs' namespaces, such as [left, right]"}
  bank_shunt: {default: null, help: "a shunt that all packs' current passes, given like current_from"}
  bank_options: {default: null, help: further parameters of the bank node as a mapping}
  endpoint: {default: "tcp://127.0.0.1:9872", type: text, help: where subscribers connect}
  state_dir: {default: null, type: path, help: a folder for checkpoints and the history}
  monitor: {default: true, type: bool, help: the table in the terminal}
  dashboard: {default: false, type: bool, help: serve the live page}
  dashboard_port: {default: null, type: int, help: the live page's port}
  dashboard_options: {default: null, help: "further parameters of the page as a mapping, such as {lan: true}"}
  mqtt: {default: null, type: text, help: "an MQTT broker, as host or host:port"}
  mqtt_options: {default: null, help: further parameters of that bridge as a mapping}
  notify: {default: null, help: "Apprise URLs to tell of faults; true takes CELLGRAPH_NOTIFY_URLS"}
  notify_options: {default: null, help: further parameters of the notifications as a mapping}
  prometheus: {default: null, type: int, help: the port of a Prometheus endpoint}
  ride_through_s: {default: null, type: float, help: how long the inverter outputs may go on blind}
  victron: {default: null, type: text, help: "the MQTT broker of Victron's dbus-mqtt-battery"}
  victron_options: {default: null, help: further parameters of that output as a mapping}
  pylontech: {default: null, type: text, help: "the CAN channel of an inverter, such as can0"}
  pylontech_options: {default: null, help: further parameters of that output as a mapping}

endpoint: $(endpoint)
state_dir: $(state_dir)
bank:
  packs: $(packs)

nodes:
  - node: bank
    params: [$(bank_options), {shunt: $(bank_shunt)}]
    remap: {pack/fault: bank/fault}
  - {node: monitor, if: $(monitor)}
  - {node: history, if: $(state_dir), params: {state_dir: $(state_dir)}}
  - node: dashboard
    if: $(dashboard)
    params: [$(dashboard_options), {port: $(dashboard_port), state_dir: $(state_dir)}]
  - {node: mqtt, if: $(mqtt), params: [$(mqtt_options), {broker: $(mqtt), state_dir: $(state_dir)}]}
  - {node: notify, if: $(notify), params: [$(notify_options), {urls: $(notify)}]}
  - {node: prometheus, if: $(prometheus), params: {port: $(prometheus)}}
  - node: victron
    if: $(victron)
    params: [$(victron_options), {broker: $(victron), ride_through_s: $(ride_through_s)}]
  - node: pylontech
    if: $(pylontech)
    params: [$(pylontech_options), {channel: $(pylontech), ride_through_s: $(ride_through_s)}]
