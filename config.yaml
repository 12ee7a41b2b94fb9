# The Home Assistant add-on. The Supervisor builds it from this folder; see docs/setup.md.
name: cellgraph
version: "0.1.0"
slug: cellgraph
description: The charge and health of every cell of your battery, and how sure that is
arch: [aarch64, amd64]
homeassistant_api: true
host_dbus: true  # for Bluetooth
services: ["mqtt:want"]
ingress: true
ingress_port: 9880
panel_icon: mdi:battery-heart-variant
panel_admin: false  # the page only shows
timeout: 60  # to save the state before it is stopped
options:
  source: home-assistant
  chemistry: lfp
  cell_capacity_ah: null
  entities: true
  state_name: state
  gateway_arguments: []
  launch_arguments: []
schema:
  source: list(home-assistant|esphome|bluetooth|mqtt)
  address: str?
  username: str?
  password: password?
  battery: str?
  chemistry: list(lfp|nmc)
  cell_capacity_ah: match(^[0-9., ]+$)
  parallel: match(^[0-9, ]+$)?
  max_charge_a: match(^[0-9., ]+$)?
  max_discharge_a: match(^[0-9., ]+$)?
  cells: int(1,)?
  current_sign: list(charging|discharging)?
  entities: bool
  state_name: match(^[A-Za-z0-9_-]+$)
  gateway_arguments: [str]
  launch_arguments: [str]
