description: A TI BQ76952 on I2C. Try it with emulate:=true.
args:
  bus: {default: null, type: int, help: the N of /dev/i2c-N; 1 unless given}
  address: {default: null, help: the 7-bit address; 0x08 unless given}
  crc: {default: null, type: bool, help: the chip frames its bytes with a CRC}
  inputs: {default: null, help: "the cell inputs in use, such as [1, 2, 3, 16]"}
  thermistors: {default: null, help: "the pins with a thermistor; [ts1] unless given"}
  shunt_ohm: {default: null, type: float, help: corrects the current if CC Gain was never set}
  da_configuration: {default: null, help: that register's value for a sealed chip}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  current_from: {default: null, help: "another source of the current, as a mapping"}
  shunt: {default: null, help: "an INA as the current source: its parameters as a mapping"}
  actuate: {default: false, type: bool, help: "let the guard switch the FETs and balancing"}
  command_timeout_s: {default: null, type: float, help: open the FETs after this long unheard}
  bleed_ohm: {default: null, type: float, help: a cell's voltage over its mean balancing current}
  max_bleeding: {default: null, type: int, help: the most cells bled at once; 4 unless given}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}
  emulate: {default: false, type: bool, help: run dry against an emulator}
  emulator: {default: null, help: "a dry run's pack: the simulator's parameters as a mapping"}
  speed: {default: null, type: float, help: "a dry run's speed; 1 is real time"}

nodes:
  - name: sensor
    node: bq76952
    params:
      bus: $(bus)
      address: $(address)
      crc: $(crc)
      inputs: $(inputs)
      thermistors: $(thermistors)
      shunt_ohm: $(shunt_ohm)
      da_configuration: $(da_configuration)
      current_sign: $(current_sign)
      current_from: $(current_from)
      shunt: $(shunt)
      actuate: $(actuate)
      command_timeout_s: $(command_timeout_s)
      bleed_ohm: $(bleed_ohm)
      max_bleeding: $(max_bleeding)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)
      emulate: $(emulate)
      emulator: $(emulator)
      speed: $(speed)

include:
  - pipeline
  - {file: dry_run, if: $(emulate), args: {usual_cells: 4}}
