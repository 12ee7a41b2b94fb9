description: A month of a simulated solar pack behind a cheap BMS, known only by its nameplate
args:
  cell: {default: generic_lfp, type: path, help: what the estimators are told; generic_nmc also works}
  cells: {default: 16, type: int, help: the number of cells in series}
  cell_capacity_ah: {default: 280, type: float, help: the nameplate}
  cells_per_process: {default: 128, type: int, help: cells in each SOC process}
  packs: {default: null, type: int, help: so many unlike packs in parallel as a bank}
  wiring: {default: null, help: "how those packs differ as a mapping, such as {off_pack: 3}"}
  days: {default: 30, type: float, help: simulated time}
  duration_s: {default: null, type: float, help: "the same in seconds, in the place of days"}
  speed: {default: 0, type: float, help: "1 is real time, 0 as fast as it goes"}
  sample_period_s: {default: 60, type: float, help: the mean time between two samples}
  seed: {default: 6, type: int, help: "decides curves, weather and noise; 6 is a typical one"}
  start: {default: null, type: text, help: "the first day, and so the season; 2025-06-01 unless given"}
  habit: {default: null, type: text, help: "solar, backup, vehicle or ebike; solar unless given"}
  use: {default: null, type: float, help: scales the load}
  supply: {default: null, type: float, help: scales the sun or the charger}
  lowest_soc: {default: null, type: float, help: the owner discharges no further}
  highest_soc: {default: null, type: float, help: the owner charges no further}
  absorption_v: {default: null, type: float, help: the charger's voltage per cell}
  ambient_c: {default: null, type: float, help: the mean temperature over the year}
  chemistry: {default: null, type: text, help: lfp or nmc; that of `cell` unless given}
  capacity: {default: 0.92, type: float, help: the true capacity as a share of the nameplate}
  soc: {default: null, type: float, help: the true SOC at the start}
  ageing_per_year: {default: null, type: float, help: the share of capacity lost; 0.02 unless given}
  weak_cell: {default: 3, type: int, help: a cell with a tenth less capacity; 0 for none}
  cable_cell: {default: 1, type: int, help: a cell with a cable inside its sense wires; 0 for none}
  replaced_cell: {default: null, type: int, help: a cell that is swapped for a new one}
  replaced_day: {default: null, type: int, help: after this many days; 15 unless given}
  bms:
    help: "the BMS's flaws as a mapping; {} is a good BMS"
    default:
      current_noise_a: 0.08
      current_offset_a: 0.2
      current_step_a: 0.1
      dead_band_a: 0.5
      voltage_offset_v: 0.003
      jitter: 0.05
      outages_per_day: 0.15
      balancer_a: 0.15
  sim: {default: null, help: any other parameters of the simulator as a mapping}

nodes:
  - name: sensor
    node: sim
    unless: $(packs)
    params:
      - &everyday
        speed: $(speed)
        days: $(days)
        duration_s: $(duration_s)
        sample_period_s: $(sample_period_s)
        seed: $(seed)
        start: $(start)
        everyday:
          habit: $(habit)
          use: $(use)
          supply: $(supply)
          lowest_soc: $(lowest_soc)
          highest_soc: $(highest_soc)
          absorption_v: $(absorption_v)
          ambient_c: $(ambient_c)
          chemistry: $(chemistry)
          capacity: $(capacity)
          soc: $(soc)
          ageing_per_year: $(ageing_per_year)
          weak_cell: $(weak_cell)
          cable_cell: $(cable_cell)
          replaced_cell: $(replaced_cell)
          replaced_day: $(replaced_day)
          bms: $(bms)
      - $(sim)
      - wiring: $(wiring)
  - {name: sensor, node: sim_bank, if: $(packs), params: [*everyday, $(sim), {wiring: $(wiring)}]}

include:
  - {file: pipeline, unless: $(packs)}
  - {file: pipeline, if: $(packs), copies: $(packs)}
  - {file: bank, if: $(packs)}
