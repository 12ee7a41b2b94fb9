version: 1
name: advisor_linear
credit: 'NREL ADVISOR 2003, ESS_LI7_rc_temp.m (V. H. Johnson, 2001): a Saft lithium-ion cell. The
  limits are this project''s. The circuit with constant parts (25 °C, half charged), so that the OCV
  is a straight line.'
capacity_ah: 7.0
limits:
  min_voltage_v: 2.7
  max_voltage_v: 3.95
  max_charge_a: 70.0
  max_discharge_a: 140.0
  min_charge_temperature_c: 0.0
  max_charge_temperature_c: 45.0
  min_temperature_c: -20.0
  max_temperature_c: 60.0
model: advisor
ocv:
  soc: [0.0, 1.0]
  temperature_c: [25.0]
  voltage_v: [3.290583, 3.9]
models:
  advisor:
    soc: [0.0, 1.0]
    temperature_c: [25.0]
    cb_f: 36060.0
    cc_f: 5291.0
    re_ohm: 0.003222
    rc_ohm: 0.001074
    rt_ohm: 0.00293
    noise:
      voltage_v: 0.005
      polarisation_v: 0.003
      soc_drift: 0.002
      parameter_drift: 0.05
      parameter_start: 0.1
