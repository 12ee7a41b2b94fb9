version: 1
name: generic_nmc
credit: The curve is the mean of measured cells, which docs/accuracy.md credits. The rest is round figures.
generic: true
capacity_ah: 3.0
limits:
  min_voltage_v: 2.8
  max_voltage_v: 4.25
  max_charge_a: 6.0
  max_discharge_a: 15.0
model: rc
ocv:
  soc: [0.0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.64, 0.68, 0.72, 0.76, 0.8, 0.85, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 1.0]
  voltage_v: [2.8756, 2.9987, 3.0898, 3.1557, 3.2066, 3.2485, 3.2845, 3.3433, 3.3893, 3.4454, 3.4751, 3.5145, 3.5656, 3.6066, 3.6367, 3.6647, 3.698, 3.7403, 3.7828, 3.8251, 3.8602, 3.8932, 3.9253, 3.9633, 4.0069, 4.0581, 4.0853, 4.1138, 4.134, 4.1481, 4.1634, 4.1737, 4.1889]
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
