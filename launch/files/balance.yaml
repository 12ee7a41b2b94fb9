description: A pack whose cells start far apart, cycled for a day while the guard balances it
args:
  speed: {default: 0, type: float}
  sample_period_s: {default: 10, type: float}
  duration_s: {default: 86400, type: float}
  true_soc: {default: 0.75}
  soc_spread: {default: 0.12, type: float}
  capacity_spread: {default: 0.03, type: float}

include: [sim]
