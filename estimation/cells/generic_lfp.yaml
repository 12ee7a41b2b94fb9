version: 1
name: generic_lfp
credit: This project's own round figures for an LFP and graphite cell. Not fitted to any test.
generic: true
capacity_ah: 3.0
limits:
  min_voltage_v: 2.5
  max_voltage_v: 3.7
  max_charge_a: 6.0
  max_discharge_a: 15.0
model: rc
ocv:
  soc: [0.0, 0.02, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 0.96, 0.98, 0.99, 1.0]
  voltage_v: [2.55, 2.88, 3.08, 3.2, 3.245, 3.275, 3.295, 3.3, 3.305, 3.32, 3.335, 3.34, 3.35, 3.375, 3.42, 3.55]
models:
  rc:
    soc: [0.0, 0.1, 0.2, 0.5, 0.95, 1.0]
    series_ohm: [0.02, 0.016, 0.015, 0.014, 0.014, 0.015]
    branches:
    - {time_constant_s: 10, resistance_ohm: [0.02, 0.008, 0.006, 0.005, 0.005, 0.008]}
    - {time_constant_s: 80, resistance_ohm: [0.03, 0.014, 0.01, 0.008, 0.008, 0.012]}
    - {time_constant_s: 600, resistance_ohm: 0.006}
    hysteresis_v: [0.03, 0.02, 0.018, 0.014, 0.012, 0.01]
    hysteresis_soc: 0.12
    ocv_error_v: [0.25, 0.05, 0.02, 0.012, 0.012, 0.07]
    load_error: [0.8, 0.5, 0.3, 0.3, 0.3, 0.6]
