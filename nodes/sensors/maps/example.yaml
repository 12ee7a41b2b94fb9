# A made-up BMS of six cells, for dry runs and as a start for your own map.
version: 1
dbc: example.dbc
current_sign: discharging
stale_s: 5
current: {message: Pack, signal: Current}
pack_voltage: {message: Pack, signal: Voltage}
voltages:
  - message: Cells
    signal: "Cell{n}"
    valid: {signal: "Cell{n}Valid", values: [1]}
temperatures:
  - {message: Pack, signal: "Temperature{n}", invalid_raw: [0]}
