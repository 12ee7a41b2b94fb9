description: Any BMS on a CAN bus, through a DBC file and a signal map. Try it with emulate:=true.
args:
  map: {default: null, type: path, help: "a signal map: foxbms or a file; example unless given"}
  dbc: {default: null, type: path, help: the DBC file if the map names none}
  cells: {default: null, type: int, help: use only the map's first cells}
  temperatures: {default: null, type: int, help: use only the map's first temperatures}
  interface: {default: null, type: text, help: a python-can interface; socketcan unless given}
  channel: {default: null, type: text, help: can0 unless given}
  bitrate: {default: null, type: int, help: for adapters that need it}
  options: {default: null, help: further python-can options as a mapping}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  shunt: {default: null, help: "an INA as the current source: its parameters as a mapping"}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}
  emulate: {default: false, type: bool, help: run dry against an emulator}
  emulator: {default: null, help: "a dry run's pack: the simulator's parameters as a mapping"}
  speed: {default: null, type: float, help: "a dry run's speed; 1 is real time"}

nodes:
  - name: sensor
    node: can
    params:
      map: $(map)
      dbc: $(dbc)
      cells: $(cells)
      temperatures: $(temperatures)
      interface: $(interface)
      channel: $(channel)
      bitrate: $(bitrate)
      options: $(options)
      current_sign: $(current_sign)
      current_from: $(current_from)
      shunt: $(shunt)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)
      emulate: $(emulate)
      emulator: $(emulator)
      speed: $(speed)

include:
  - pipeline
  - {file: dry_run, if: $(emulate)}
