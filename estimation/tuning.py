"""Every tuned number of the default estimator, with its unit, meaning and origin.

None differs by cell or data set. docs/theory.md has the equations that use them. The origins:

    [lab]      set on drive cycles of measured cells (docs/accuracy.md)
    [field]    set on simulated packs in everyday use, and on vehicles' logs
    [curves]   the scatter of measured open-circuit curves about the generic ones
    [device]   what data sheets and owners report of common sensors
    [design]   follows from a budget of time or memory, or is the usual choice in statistics

A rate in C is a current over the capacity, "std" is a standard deviation, and throughput is the
charge moved, in capacities. A random walk is given as its std after one capacity of throughput,
and after one day.
"""

# ---- The readings (readings/)
COUNTER_SLACK = 0.01  # of the capacity, by which a charge counter may outrun the current [device]
COUNTER_RATE = 2.0  # C that may flow unseen between two samples [device]
DROPOUT_SAMPLES = 4  # the longest run of false zeros in the current [device]
SAG_V = 0.05  # a step without a change in current that is a balancer's doing [device]
SAG_MARGIN = 3.0  # by which a cell's resistance may exceed the file's, in that step [device]
SAG_S = 12 * 3600.0  # after which such a reading is believed again [design]
STEADY_RATE = 0.02  # C: a change in current that is no more than noise [device]
BAND_MEMORY_S = 3600.0  # for which a current stays near the edge of a dead band [field]
GAP_S = 600.0  # uncounted time up to this is bridged by the current at its edges [design]
PARKED_RATE = 0.01  # C: below this at one edge of a longer gap, the pack has rested [field]
PARKED_STD = 0.004, 0.003  # of the SOC across such a gap: after an hour, and per day [field]
OFF_RATE = 0.1  # C: the usual current of a pack that cycles daily, while no launch runs [design]
PARKED_DAYS = 10.0  # a longer gap is more likely a wrong clock, and adds no more [design]

# ---- First scale: Q and R (models/rc/noise.py)
SOC_WALK = 0.003, 0.002  # [lab]
SCALE_WALK = 0.07, 0.01  # of the resistance scale [lab]
RATIO_WALK = 0.007, 0.001  # of the inverse capacity ratio [lab]
OFFSET_WALK = 0.001  # of the current sensor's offset, in C after one day [device]
LOST_WALK = 0.05  # of the SOC after one day, per std of an OCV error beyond the plausible [lab]
PLAUSIBLE_VARIANCES = 6.0  # the square of the largest plausible error, in its variances [design]
OCV_SPAN = 0.25  # the OCV error lasts while this much SOC is moved, or for a day [lab]
POLARISATION_S, FAST_S = 250.0, 17.0  # how long the model's other errors last [lab]
LOAD_S = 60.0  # over which the recent load and the net current are taken [lab]
CHARGE_SIDE = 0.3  # of the hysteresis, added to the OCV error: tests mostly discharge [lab]
AGED_V, AGED_AFTER = 0.15, 40.0  # OCV error per share of capacity lost; after this throughput [lab]
OUTLIER = 3.0  # std, beyond which a voltage counts less [design]
NARROW_HYSTERESIS = 0.25  # the second hysteresis state's width over the first's [field]
TOP_SOC = 0.97  # where the last rise of an LFP curve begins [curves]
DIFFUSION_S = 400.0  # about how long the surface of the particles lags behind their bulk [field]

# ---- First scale: starts and gaps (models/rc/grid_filter.py, initial_polarisation.py)
START_OFFSET_RATE = 0.012  # C: std of a current sensor's offset at switch-on [device]
GRID_POINTS = 200  # [design]
GRID_WALK_V = 0.003  # per minute, of the voltage level that the grid filter is given [lab]
SURE_STD, UNSURE_STD = 0.01, 0.15  # of the SOC: the grid filter always ends; it never does [lab]
AGAIN_STD = 0.04  # of the SOC, above which it takes over again [lab]
MOST_BEND = 3.0  # the ratio of the OCV's slopes above and below that still counts as straight [lab]
FRESH_ERROR = 0.15  # throughput after which the model's error counts as a new one [lab]
LESS_TELLING = 1.5  # growth in variance, from which an update no longer replaces the last [lab]
MOST_EXCESS_V = 0.06  # std by which a cell may read above its OCV; below, it may collapse [curves]
SHORT_GAP = 0.03  # in SOC that may have moved: the Kalman filter goes on [lab]
RELAXED_V, RELAXES_FROM = 0.02, 0.9  # a cell above this SOC may sink so far while parked [field]
SETTLE_S = 400.0  # after a start under load, for which the load tells of the load before [lab]
LOADED_RATE = 0.05  # C, above which the first sample is under load [lab]
RESTED_RATE, UNSEEN_RATE = 0.05, 0.2  # C: std of the load before one at rest; under load [lab]
SPARE_ROOM = 0.005  # of SOC: the load before may also have gone the other way [lab]

# ---- First scale: corrections (models/rc/corrections.py)
QUIET_RATE, QUIET_SPREAD = 0.04, 0.01  # C: a reading this small and steady may be the zero [device]
QUIET_S = 120.0  # once it has held this long: longer than a stop in traffic [lab]
ZERO_RATE = 3e-4  # C: how well a quiet spell gives the sensor's zero, at best [device]
STANDBY = 0.4  # of a quiet reading, the std of the part that is a real load [lab]
BEST_SPOT = 0.8  # of the SOC error that the OCV error makes where the curve is steepest [lab]
FLOOR_WALK = 0.01  # of that floor, after one capacity of throughput [lab]
REFUTED_S = 10.0  # for which a voltage must contradict the SOC before that gives way [lab]

# ---- Second scale (models/rc/information.py, capacity/)
WARM_C, COLD_C, LEAST_TRUST = 10.0, -10.0, 0.2  # a cold cell gives up less than it holds [lab]
COLD_ERROR = 0.03  # std of the error in capacity that the cold explains [lab]
FOLLOW = 0.5  # throughput over which the first scale takes up the second's capacity [lab]
GUESS_STD, FITTED_STD = 0.14, 0.05  # of a starting capacity: a guess, a fitted file's [lab]
SYSTEMATIC_STD = 0.005  # of any capacity: the ends of the OCV curve [lab]
LEAST_NEWS = 0.05  # an epoch at rest counts if it adds this share to what is known [design]
RESISTANCE_MEMORY = 0.3  # throughput over which the resistance is averaged [lab]
WEAK_SIGMAS, LEAST_WEAK = 3.0, 0.03  # std and share below the median that make a cell weak [design]
SETTLED_THROUGHPUT = 4.0  # before a generic cell's resistances are compared [field]
SAME_CURVE_V, SAME_SIZE = 0.02, 1.5  # within which an edited cell is still the same [curves]

# ---- Third scale: the rows (learning/rows.py)
MOST_ROWS = 1200  # about three weeks of a home pack [design]
MOST_READINGS = 4_000_000  # rows times cells [design]
ROW_SOC, LEAST_ROW_SOC = 0.025, 0.003  # a row ends once this much charge has moved [field]
ROW_V = 0.025  # or, after the least charge, once the voltage at rest has moved this far [field]
ROW_S = 7200.0  # or after this long [design]
STEP_S = 65.0  # the longest interval over which a step in current shows the resistance [design]
DROPOUT_MEMORY, DROPOUT_EVIDENCE = 200, 0.5  # steps remembered; their least sum, in C [design]
LEAST_DROPOUTS = 0.005  # of the samples; a load that really stops is rarer than this [field]
SLOW_BRANCH_S = 4000.0  # the time constant of a branch that lab pulses do not show [field]

# ---- Third scale: the fit (learning/prior.py, smoother.py)
FIRST_FIT_S = 3 * 3600.0  # of operation, for a generic cell [design]
FIRST_FITTED_S = 12 * 3600.0  # and for a cell file made from tests [design]
WHOLE_RANGE = 0.04  # SOC from empty and full, within which a fitted cell shows its capacity [lab]
FIT_SHARE, LEAST_NEW_ROWS = 0.08, 10  # a fit follows once this much of the history is new [design]
NEW_GROUND_V = 0.01  # or sooner, once the voltage is this far beyond all that was fitted [field]
JOINT_CELLS = 16  # that the shared model is learnt from [design]
DRIFT_KNOTS = 8  # of each cell's charge offset, over the history [design]
ANNEALING = (0.04, 0.008, 0.0)  # by which new rows' SOC may be off, per iteration [field]
STUDENT = 4.0  # degrees of freedom of the errors' distributions [design]
SIZE_STD = 0.03  # keeps the fit's axis near the last capacity; no result rests on it [design]
COUNT_WALK = 0.002, 0.002  # of the string's charge [field]
BAND_WALK = 0.3  # of a dead band's width: the std of the count after an hour inside it [field]
MOST_BAND = 0.05  # C: a larger least current is a steady load, and no dead band [device]
OFFSET_RATE = 0.004  # C: std of a current sensor's offset over weeks [device]
EFFICIENCY_STD = 0.005  # of charge in over charge out, the sensor's asymmetry included [device]
CELL_WALK = 0.0005, 0.004  # std of a cell's offset after a day; after an hour at the top [field]
CELL_SOC_STD, CELL_CAPACITY_STD = 0.04, 0.05  # between the cells of a pack [field]
CELL_CAPACITY_WALK = 0.005  # of a cell's capacity against the others', per history [field]
CELL_RESISTANCE_STD, WIRING_STD = 0.15, 0.06  # the same, as shares of the resistance [field]
NEW_CELL_STD = 0.15  # of a replaced cell's capacity, against the others' [field]
BALANCER_STD_V = 0.015  # of a reading while a balancer may be drawing through its wires [device]
DEVIATION_STD_V = 0.0003, 0.008  # of a cell's curve from the string's: least and most [field]
DEVIATION_PER_SHIFT_V = 0.1  # the RMS deviation that goes with a shift of 1 [field]
UNLIKE_V = 0.003, 0.02  # deviations at which a capacity is still sure, and is unknown [field]
READING_STD_V = 0.003  # of a channel's offset [device]
LEAST_SHARED_V, LEAST_OWN_V = 0.002, 0.0012  # std of a row's error: the string's, a cell's [field]
LOAD_ERROR = 0.08  # and the string's as a share of the overpotential [field]
ERROR_ROWS = 3.0  # over which the string's error lasts [field]
SOC_ERROR = 0.002  # std of a row's error along the SOC axis [field]
STEP_ROWS, STEP_ERROR = 40, 0.1  # rows whose steps in current are fitted; their error [field]
CHANGE_SCORE, CHANGE = 25.0, 0.06  # a score and a share of capacity: another cell [field]

# ---- Third scale: empty and full (learning/registration.py)
WARP_SOC = 0.25  # over which a make's distance from the generic curve lasts [curves]
LEVEL_STD_V = 0.007  # of a curve's voltage, beyond that [curves]
LEVEL_SOC = 0.15  # over which the error in voltage lasts [curves]
COMMON_STD_V = 0.004, 0.002  # of all voltages at once: from a generic curve, a fitted one [device]
AGED_WARP = 0.2, 3.0  # of that scatter, for a fitted curve: new, and per capacity lost [field]
CURVE_FREEDOM = 8.0  # of the distribution of curves about the file's [design]
STRAY_ROWS = 1, 2  # the lowest and the highest readings, which do not count as seen [field]
LEVELS_V, MOST_LEVELS = 0.02, 24  # the voltages at which two curves are compared [design]
# Capacity over nameplate: share of packs, mean and std. A worn cell; a wrong figure [field].
NAMEPLATE = (0.55, 0.95, 0.1), (0.003, 1.0, 0.6)  # the rest hold just what the nameplate says
FITTED = (0.6, 0.98, 0.04), (0.1, 0.9, 0.2)  # the same, over a fitted file's capacity [field]
TAIL = 0.005  # of a capacity's distribution that may lie beyond each of its bounds [design]
GAIN_STD = 0.008  # of the current sensor's gain, which no history shows [device]
FADE_STD = 0.02, 5e-5  # of the capacity, per year and per throughput [curves]
SURER = 0.7  # an earlier capacity is kept while its std is below this share of a new one's [design]
FULL_STD = 0.015  # of the SOC, when an operator says that the pack is full [field]

# ---- Third scale: the model that is handed on (learning/tables.py, soc/adoption.py)
LEARNT_LOAD_ERROR = 0.15  # its error under load, as a share of the overpotential [field]
UNSEEN_SOC = 0.15  # over which a learnt curve returns to the file's, beyond what was seen [design]
STALE_S = 4 * 3600.0  # after which a model's SOCs are too old to take up [design]
SLEW = 0.005  # of SOC per sample, at which a new model's correction is shown [design]

# ---- Third scale: what is worth a warning (learning/causes.py) [field]
WARN_OFFSET, WARN_BAND = 0.003, 0.001  # C, lost to an offset; to a dead band, on average
WARN_NAMEPLATE = 0.65, 1.15  # of the capacity over the nameplate
WARN_MISFIT, WARN_COMMON_V, WARN_ERROR_V = 4.0, 0.025, 0.015
WARN_WIRING = 0.2  # of the resistance, in one cell's sense wires
MISMATCH_STD = 0.15  # the least of a SOC, once the readings cannot be reconciled [field]
