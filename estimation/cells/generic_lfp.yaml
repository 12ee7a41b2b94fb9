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
  voltage_v: [2.5855, 2.7977, 2.9252, 3.0114, 3.0748, 3.1226, 3.155, 3.195, 3.2065, 3.2165, 3.2327, 3.2507, 3.2694, 3.2833, 3.2909, 3.2953, 3.2983, 3.3004, 3.3029, 3.3064, 3.312, 3.3232, 3.3335, 3.3372, 3.3392, 3.3414, 3.3437, 3.3478, 3.3525, 3.3579, 3.3748, 3.4044, 3.4699]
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
