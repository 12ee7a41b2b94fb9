description: A CAN log, through a DBC file and a signal map.
args:
  log: {type: path, help: "the CAN log: candump, SavvyCAN, ASC, BLF, TRC or python-can's CSV"}
  map: {default: null, type: path, help: "a signal map: foxbms or a file; example unless given"}
  dbc: {default: null, type: path, help: the DBC file if the map names none}
  cells: {default: null, type: int, help: use only the map's first cells}
  temperatures: {default: null, type: int, help: use only the map's first temperatures}
  channel: {default: null, type: text, help: the bus to read if the log has several}
  time_unit: {default: null, type: text, help: "of the stamps, if asked for: s, ms, us or ns"}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  at_rest: {default: null, type: bool, help: no current flowed; for a map without one}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}
  speed: {default: null, type: float, help: 1 is real time; 0 is as fast as it goes}

nodes:
  - name: sensor
    node: can_log
    params:
      log: $(log)
      map: $(map)
      dbc: $(dbc)
      cells: $(cells)
      temperatures: $(temperatures)
      channel: $(channel)
      time_unit: $(time_unit)
      current_sign: $(current_sign)
      at_rest: $(at_rest)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)
      speed: $(speed)

include:
  - pipeline
