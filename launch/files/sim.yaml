description: A simulated pack in closed loop with the guard
args:
  cell: {default: advisor, type: path, help: a cell file or a shipped cell's name}
  cells: {default: 8, type: int, help: the number of cells in series}
  speed: {default: 1, type: float, help: "1 is real time, 0 as fast as it goes"}
  duration_s: {default: null, type: float, help: simulated time; else once through the load}
  sample_period_s: {default: null, type: float, help: 1 unless given}
  seed: {default: null, type: int, help: decides the spread and the noise}
  load: {default: null, help: "urban, cccv, rest, a CSV of speed or current, or a list of steps"}
  faults: {default: null, help: "a list such as [{kind: leak, cell: 2, at_s: 600, leak_a: 0.1}]"}
  true_soc: {default: null, help: "the real starting SOC, or one per cell; 0.9 unless given"}
  soc_spread: {default: null, type: float, help: starting SOCs lie within ± this}
  capacity_spread: {default: null, type: float, help: capacities lie within ± this fraction}
  resistance_spread: {default: null, type: float, help: resistances lie within ± this fraction}
  weak_cell: {default: null, type: int, help: a cell with less capacity and more resistance}
  ambient_c: {default: null, type: float, help: the temperature of the air}
  bleed_ohm: {default: null, type: float, help: each cell's balancing resistor}
  true_cell: {default: null, type: path, help: "simulate this cell, while the estimators use `cell`"}
  true_model: {default: null, type: text, help: which of the cell file's models to simulate}
  log_options: {default: null, help: "how to read load files, such as {sign: discharge-positive}"}
  sim: {default: null, help: any other parameters of the simulator as a mapping}

nodes:
  - name: sensor
    node: sim
    params:
      - speed: $(speed)
        duration_s: $(duration_s)
        sample_period_s: $(sample_period_s)
        seed: $(seed)
        load: $(load)
        faults: $(faults)
        true_soc: $(true_soc)
        soc_spread: $(soc_spread)
        capacity_spread: $(capacity_spread)
        resistance_spread: $(resistance_spread)
        weak_cell: $(weak_cell)
        ambient_c: $(ambient_c)
        bleed_ohm: $(bleed_ohm)
        true_cell: $(true_cell)
        true_model: $(true_model)
        log_options: $(log_options)
      - $(sim)

include: [pipeline]
