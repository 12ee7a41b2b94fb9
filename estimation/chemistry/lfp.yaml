# Lithium iron phosphate against graphite. The keys are explained in __init__.py.
name: lfp
most_rise_v: 0.12
middle_v: [3.15, 3.45]
flat: true
usual:  # from the data sheets of large prismatic cells, and what their owners set
  empty_v: 2.5
  end_of_charge_v: 3.65
  absorption_v: 3.5
  float_v: 3.375
  charge_rate: 0.5
  discharge_rate: 1.0
scatter:
  soc: [0.0, 0.05, 0.1, 0.2, 0.3, 0.5, 0.7, 0.9, 0.97, 1.0]
  std: [0.004, 0.012, 0.016, 0.022, 0.035, 0.06, 0.06, 0.03, 0.01, 0.004]
balances_from: 0.983
# Set on simulated packs in everyday use. A worn cell keeps its steps where they were in Ah from
# empty, so below the top, lost lithium looks just like missing charge.
most_error_v: 0.015
taper: [0.85, 0.97, 0.85]
lost_lithium: 0.5
behind_std: 0.5
