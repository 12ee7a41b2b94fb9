description: A JBD (Xiaoxiang) BMS on a serial port. Try it with emulate:=true.
args:
  port: {default: null, type: text, help: /dev/ttyUSB0 unless given}
  baud: {default: null, type: int, help: 9600 unless given}
  timeout_s: {default: null, type: float, help: the wait for a reply before asking again}
  thermistors: {default: null, help: "those on the cells, such as [2, 3]; all unless given"}
  current_unit_a: {default: null, type: float, help: one count of the current; 0.01 unless in doubt}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  shunt: {default: null, help: "an INA as the current source: its parameters as a mapping"}
  actuate: {default: false, type: bool, help: "let the guard switch the FETs"}
  command_timeout_s: {default: null, type: float, help: open the FETs after this long unheard}
  bleed_ohm: {default: null, type: float, help: a cell's voltage over its mean balancing current}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}
  emulate: {default: false, type: bool, help: run dry against an emulator}
  emulator: {default: null, help: "a dry run's pack: the simulator's parameters as a mapping"}
  speed: {default: null, type: float, help: "a dry run's speed; 1 is real time"}

nodes:
  - name: sensor
    node: jbd
    params:
      port: $(port)
      baud: $(baud)
      timeout_s: $(timeout_s)
      thermistors: $(thermistors)
      current_unit_a: $(current_unit_a)
      current_sign: $(current_sign)
      current_from: $(current_from)
      shunt: $(shunt)
      actuate: $(actuate)
      command_timeout_s: $(command_timeout_s)
      bleed_ohm: $(bleed_ohm)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)
      emulate: $(emulate)
      emulator: $(emulator)
      speed: $(speed)

include:
  - pipeline
  - {file: dry_run, if: $(emulate), args: {usual_cells: 4}}
