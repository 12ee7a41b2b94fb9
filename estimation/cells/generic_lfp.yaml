version: 1
name: generic_lfp
credit: The curve is the mean of measured cells, which docs/accuracy.md credits. The rest is round figures.
generic: true
capacity_ah: 3.0
limits:
  min_voltage_v: 2.5
  max_voltage_v: 3.7
  max_charge_a: 6.0
  max_discharge_a: 15.0
model: rc
ocv:
  soc: [0.0, 0.01, 0.02, 0.03, 0.04, 0.05, 0.06, 0.08, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.35, 0.4, 0.45, 0.5, 0.55, 0.6, 0.64, 0.68, 0.72, 0.76, 0.8, 0.85, 0.9, 0.95, 0.97, 0.98, 0.99, 0.995, 1.0]
  voltage_v: [2.5795, 2.7955, 2.9212, 3.0054, 3.0677, 3.1156, 3.1499, 3.1931, 3.2062, 3.2155, 3.2311, 3.2494, 3.268, 3.2823, 3.2907, 3.2955, 3.2985, 3.3006, 3.3029, 3.306, 3.3106, 3.3203, 3.3322, 3.3371, 3.3392, 3.3414, 3.3438, 3.3477, 3.3524, 3.3581, 3.3761, 3.4059, 3.4654]
models:
  rc:
    soc: [0.0, 0.05, 0.1, 0.2, 0.5, 0.98, 1.0]
    series_ohm: [0.02, 0.018, 0.016, 0.015, 0.014, 0.014, 0.015]
    branches:
    - {time_constant_s: 10, resistance_ohm: [0.02, 0.014, 0.008, 0.006, 0.005, 0.005, 0.008]}
    - {time_constant_s: 80, resistance_ohm: [0.03, 0.022, 0.014, 0.01, 0.008, 0.008, 0.012]}
    - {time_constant_s: 600, resistance_ohm: 0.006}
    hysteresis_v: [0.03, 0.025, 0.02, 0.018, 0.014, 0.012, 0.01]
    hysteresis_soc: 0.12
    ocv_error_v: [0.25, 0.07, 0.025, 0.02, 0.012, 0.012, 0.07]
    load_error: [0.8, 0.65, 0.5, 0.3, 0.3, 0.3, 0.6]
