"""Where the `rc` model keeps its numbers. Each index comes from its name's place in a list.

Checkpoints store states and memory by name, so slots may be added or moved. A slot that gets
another name goes into `RENAMED`.
"""

from cellgraph.estimation.circuit import DEVIATION_KNOTS
from cellgraph.estimation.models.rc.parameters import BRANCHES


class _Slots(list[str]):
    def add(self, *names: str) -> int:
        """The index of the first of these new slots."""
        self.extend(names)
        return len(self) - len(names)


_x, _m, _k = _Slots(), _Slots(), _Slots()

# The states, x.
SOC = _x.add("soc")
OCV = _x.add("ocv_error")  # in its own standard deviations
POLARISATION = _x.add("polarisation_v")  # what the circuit gets wrong under load
SCALE = _x.add("resistance_scale")
RATIO = _x.add("inverse_capacity_ratio")  # the starting capacity over the true one
OFFSET = _x.add("offset_a")  # the current sensor's
STATES, N = tuple(_x), len(_x)

# The memory, m. First what goes to the capacity estimator: running totals, and the offset.
INFORMATION = _m.add("information")
INFORMATION_VECTOR = _m.add("information_vector")
AGED = _m.add("aged")  # the ratio's process variance
THROUGHPUT = _m.add("throughput")
SCALE_SUM = _m.add("scale_sum")
SCALE_WEIGHT = _m.add("scale_weight")
OWN_OFFSET_A = _m.add("own_offset_a")
EVIDENCE = tuple(_m)
# What ties this filter to the capacity estimator, which fills in the first.
SHIFT_A = _m.add("offset_shift_a")
SHIFTED_A = _m.add("shifted_a")
LAST_RATIO = _m.add("last_ratio")
LAST_VARIANCE = _m.add("last_ratio_variance")
START_AH = _m.add("start_ah")
# The grid filter. Checkpoints hold the numbers of its modes.
KALMAN = 0  # it does not run
FROM_REST = 1  # the SOC was not known, and the first sample was at rest
FROM_LOAD = 2  # the same under load, so the cell was polarised by a load that nobody saw
FROM_COUNT = 3  # a counted SOC has become too uncertain for the Kalman filter
MODE = _m.add("grid_mode")
AGE_S = _m.add("grid_s")  # for how long it has run
UPDATED_S = _m.add("grid_updated_s")
PRIOR_MEAN = _m.add("prior_mean")
PRIOR_STD = _m.add("prior_std")
SINCE = _m.add("since")  # throughput since the prior was set
# The load before the first sample.
SEEN_AH = _m.add("seen_ah")
ASSUMED_A = _m.add("assumed_a")
LASTED_S = _m.add("lasted_s")
# The corrections.
QUIET_S = _m.add("quiet_s")
QUIET_A = _m.add("quiet_a")
REFUTED_S = _m.add("refuted_s")
LEAST_VARIANCE = _m.add("least_variance")
# The circuit.
WIDE = _m.add("hysteresis")
NARROW = _m.add("narrow_hysteresis")
LOAD_V = _m.add("load_v")
BRANCH_A = _m.add(*(f"branch_{j + 1}_a" for j in range(BRANCHES)))
CIRCUIT = len(_m) - WIDE
# What the third time scale has learnt of this cell and of the count.
CURVE_SHIFT = _m.add("curve_shift")
READING_V = _m.add("reading_v")
WIRING_OHM = _m.add("wiring_ohm")
DEVIATION_V = _m.add(*(f"deviation_{j + 1}_v" for j in range(len(DEVIATION_KNOTS))))
COUNT_VARIANCE = _m.add("count_variance")  # per day
MEMORY = tuple(_m)

RENAMED = {
    "gain": "inverse_capacity_ratio",
    "pull": "information_vector",
    "last_gain": "last_ratio",
    "last_gain_variance": "last_ratio_variance",
    "search_s": "grid_s",
    "looked_s": "grid_updated_s",
}

# The coefficients of one step, k.
MOVED = _k.add("counted_soc")
PER_AMP = _k.add("soc_per_amp")  # of offset
NET = _k.add("net_throughput")  # without what regeneration gives back at once
ROW = _k.add("temperature_row")
PRIOR_SOC = _k.add("predicted_soc")
SURFACE = _k.add("surface_less_bulk")  # the SOC at which the OCV is read, less the state
DC_OHM = _k.add("dc_ohm")
PULSE_OHM = _k.add("pulse_ohm")
DROP_V = _k.add("overpotential_v")
OCV_V = _k.add("ocv_v")  # at the predicted SOC
OWN_V = _k.add("hysteresis_wiring_reading_and_deviation_v")
OCV_STD_V = _k.add("ocv_std_v")
LOAD_STD_V = _k.add("load_std_v")
OCV_KEPT = _k.add("ocv_error_kept")
POLARISATION_KEPT = _k.add("polarisation_kept")
SOC_DRIFT = _k.add("soc_process_variance")
AGEING = _k.add("ratio_process_variance")
ON_GRID = _k.add("grid_mode")
BEYOND_V = _k.add("unexplained_v")
NEW_WIDE = _k.add(*(f"next_{name}" for name in _m[WIDE:][:CIRCUIT]))  # the circuit after the step
NEW_NARROW, NEW_LOAD_V, NEW_BRANCH_A = (NEW_WIDE + i - WIDE for i in (NARROW, LOAD_V, BRANCH_A))
COEFFICIENTS = len(_k)
