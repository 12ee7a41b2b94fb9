# The layered oxides against graphite. The keys are explained in __init__.py.
name: nmc
also: [nca, lco]
most_rise_v: 0.65
middle_v: [3.45, 4.1]
flat: false
usual:  # from data sheets
  empty_v: 2.8
  end_of_charge_v: 4.2
  absorption_v: 4.18
  float_v: 4.18
  charge_rate: 0.5
  discharge_rate: 1.0
scatter:
  soc: [0.0, 0.03, 0.1, 0.2, 0.4, 0.6, 0.8, 0.9, 1.0]
  std: [0.008, 0.025, 0.045, 0.06, 0.08, 0.07, 0.04, 0.025, 0.012]
balances_from: 0.8
# A worn cell's curve stays where it was in Ah from full, and ends sooner.
most_error_v: 1.0
taper: [0.12, 1.0, -0.88]
lost_lithium: 0.0
behind_std: 0.0
