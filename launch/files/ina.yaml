description: One cell on a TI INA228 or INA226 shunt monitor. Try it with emulate:=true.
args:
  chip: {default: null, type: text, help: ina228 or ina226; ina228 unless given}
  bus: {default: null, type: int, help: the N of /dev/i2c-N; 1 unless given}
  address: {default: null, help: the 7-bit address; 0x40 unless given}
  shunt_ohm: {default: null, type: float, help: the shunt's resistance}
  current_sign: {default: null, type: text, help: "what positive means: charging or discharging"}
  average: {default: null, type: bool, help: average over each sample period; true unless given}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  duration_s: {default: null, type: float, help: stop after this long}
  emulate: {default: false, type: bool, help: run dry against an emulator}
  emulator: {default: null, help: "a dry run's pack: the simulator's parameters as a mapping"}
  speed: {default: null, type: float, help: "a dry run's speed; 1 is real time"}

nodes:
  - name: sensor
    node: ina
    params:
      chip: $(chip)
      bus: $(bus)
      address: $(address)
      shunt_ohm: $(shunt_ohm)
      current_sign: $(current_sign)
      average: $(average)
      sample_period_s: $(sample_period_s)
      duration_s: $(duration_s)
      emulate: $(emulate)
      emulator: $(emulator)
      speed: $(speed)

include:
  - pipeline
  - {file: dry_run, if: $(emulate)}
