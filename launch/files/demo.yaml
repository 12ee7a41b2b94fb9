description: Eight unequal cells, one weak, learnt from one average model and a wrong first guess
args:
  speed: {default: 0, type: float}
  sample_period_s: {default: 4, type: float}
  true_soc: {default: 0.9}
  initial_soc: {default: 0.7, type: float}
  capacity_spread: {default: 0.1, type: float}
  weak_cell: {default: 3, type: int}
  load:
    default:
      - {kind: urban, vehicle_kwh: 6}
      - rest
      - {kind: cccv, c_rate: 1}
      - rest
      - {kind: urban, vehicle_kwh: 6, until_soc: 0.3}

include: [sim]
