# foxBMS 2, for tools/dbc/foxbms.dbc of its sources. Give cells:= and temperatures:=, because the
# DBC has signals for 216 cells and 180 sensors whatever the pack.
version: 1
current_sign: discharging # the default of BS_POSITIVE_DISCHARGE_CURRENT
stale_s: 12 # two sweeps of 5.4 s
current: {message: f_PackValuesP0, signal: Current}
pack_voltage: {message: f_PackValuesP0, signal: BatteryVoltage}
voltages:
  - message: f_CellVoltages
    signal: "CellVoltage_{n:03}"
    first: 0
    valid: {signal: "CellVoltage_{n:03}_invalidFlag", values: [1]} # 1 is valid, despite the name
temperatures:
  - message: f_CellTemperatures
    signal: "CellTemperature_{n:03}"
    first: 0
    valid: {signal: "CellTemperature_{n:03}_invalidFlag", values: [1]}
