version: 1
name: generic_nmc
credit: This project's own round figures for an NMC and graphite cell. Not fitted to any test.
generic: true
capacity_ah: 3.0
limits:
  min_voltage_v: 2.8
  max_voltage_v: 4.25
  max_charge_a: 6.0
  max_discharge_a: 15.0
model: rc
ocv:
  soc: [0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0]
  voltage_v: [3.0, 3.22, 3.36, 3.45, 3.54, 3.61, 3.66, 3.72, 3.81, 3.9, 3.99, 4.08, 4.18]
models:
  rc:
    soc: [0.0, 0.1, 0.2, 0.5, 0.9, 1.0]
    series_ohm: [0.035, 0.028, 0.024, 0.022, 0.022, 0.023]
    branches:
    - {time_constant_s: 10, resistance_ohm: [0.025, 0.012, 0.008, 0.006, 0.006, 0.007]}
    - {time_constant_s: 80, resistance_ohm: [0.03, 0.016, 0.012, 0.012, 0.012, 0.012]}
    - {time_constant_s: 600, resistance_ohm: 0.008}
    hysteresis_v: 0.005
    ocv_error_v: [0.2, 0.11, 0.08, 0.065, 0.04, 0.025]
    load_error: [0.8, 0.5, 0.3, 0.3, 0.3, 0.3]
