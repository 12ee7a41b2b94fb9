"""The third time scale's tuned numbers. `estimation/tuning.py` explains the origins in brackets."""

# ---- The rows (learning/rows.py)
MOST_ROWS = 1200  # about three weeks of a home pack [design]
MOST_READINGS = 4_000_000  # rows times cells [design]
ROW_SOC, LEAST_ROW_SOC = 0.025, 0.003  # a row ends once this much charge has moved [field]
ROW_V = 0.025  # or, after the least charge, once the voltage at rest has moved this far [field]
ROW_S = 7200.0  # or after this long [design]
STEP_SOC = 0.01  # that may move in a step of current, if it is to show the resistance [design]
BAND_QUANTILE = 0.002  # of the current's readings that lie inside its dead band by a slip [design]
DROPOUT_MEMORY, DROPOUT_EVIDENCE = 200, 0.5  # steps remembered; their least sum, in C [design]
LEAST_DROPOUTS = 0.005  # of the samples; a load that really stops is rarer than this [field]
SLOW_BRANCH_S = 4000.0  # the time constant of a branch that lab pulses do not show [field]

# ---- The fit (learning/prior.py, smoother.py)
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
FAR_SIZE = 1.25  # times the fit's capacity: from so far, it starts afresh [field]
COUNT_WALK = 0.002, 0.002  # of the string's charge [field]
BAND_WALK = 0.3  # of a dead band's width: the std of the count after an hour inside it [field]
MOST_BAND = 0.05  # C: a larger least current is a steady load, and no dead band [device]
OFFSET_RATE = 0.004  # C: std of a current sensor's offset over weeks [device]
CHARGE_GAIN_STD = 0.02  # of the sensor's gain in a charge over that in a discharge [device]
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
CHANNEL_SPAN = 0.2  # of the capacity, over which a reading must stay apart to be an offset [field]
LEAST_SHARED_V, LEAST_OWN_V = 0.002, 0.0012  # std of a row's error: the string's, a cell's [field]
LOAD_ERROR = 0.08  # and the string's as a share of the overpotential [field]
ERROR_ROWS = 3.0  # over which the string's error lasts [field]
SOC_ERROR = 0.002  # std of a row's error along the SOC axis [field]
STEP_ROWS, STEP_ERROR = 40, 0.1  # rows whose steps in current are fitted; their error [field]
CHANGE_SCORE, CHANGE = 25.0, 0.06  # a score and a share of capacity: another cell [field]

# ---- Empty and full (learning/registration.py)
WARP_SOC = 0.18  # over which a make's distance from the generic curve lasts [field]
LEVEL_STD_V = 0.007  # of a curve's voltage, beyond that [curves]
MODE_SHARE = 0.3  # of its variance that follows the measured modes, of a few makes [field]
LOST_STD, LOST_SPREAD = 0.04, 0.3  # of the lithium lost: when new; per share it is short [field]
LEVEL_SOC = 0.15  # over which the error in voltage lasts [curves]
COMMON_STD_V = 0.004, 0.002  # of all voltages at once: from a generic curve, a fitted one [device]
AGED_WARP = 0.2, 3.0  # of that scatter, for a fitted curve: new, and per capacity lost [field]
CURVE_FREEDOM = 8.0  # of the distribution of curves about the file's [design]
STRAY_ROWS = 1, 2  # the lowest and the highest readings, which do not count as seen [field]
LEVELS_V, MOST_LEVELS = 0.01, 24  # the voltages at which two curves are compared [design]
STEEP_V = 2.0  # per unit of SOC: a steeper part gets no more of those [design]
# Capacity over nameplate: share of packs, median and std. A sound pack; a worn one; a wrong figure.
NAMEPLATE = (0.4, 1.01, 0.045), (0.5, 0.9, 0.16), (0.1, 0.5, 0.7)  # [design]
FITTED = (0.5, 1.0, 0.012), (0.42, 1.005, 0.04), (0.08, 0.9, 0.2)  # over a fitted file's [field]
LEAST_SIZE_STD = 0.013  # from a generic curve, however much of it has been seen [field]
TAIL = 0.00135  # of a capacity's distribution that may lie beyond each of its bounds [design]
GAIN_STD = 0.008  # of the current sensor's gain, which no history shows [device]
FADE_STD = 0.02, 5e-5  # of the capacity, per year and per throughput [curves]
SURER = 0.7  # an earlier capacity is kept while its std is below this share of a new one's [design]
FULL_STD = 0.015  # of the SOC, when an operator says that the pack is full [field]

# ---- The model that is handed on (learning/tables.py, soc/adoption.py)
LEARNT_LOAD_ERROR = 0.15  # its error under load, as a share of the overpotential [field]
UNSEEN_SOC = 0.15  # over which a learnt curve returns to the file's, beyond what was seen [design]
STALE_S = 4 * 3600.0  # after which a model's SOCs are too old to take up [design]
SLEW = 0.005  # of SOC per sample, at which a new model's correction is shown [design]

# ---- What is worth a warning (learning/causes.py) [field]
WARN_OFFSET, WARN_BAND = 0.002, 0.001  # C, lost to an offset; to a dead band, on average
WARN_GAIN = 0.05
WARN_NAMEPLATE = 0.65, 1.15  # of the capacity over the nameplate
WARN_MISFIT, WARN_COMMON_V, WARN_ERROR_V = 4.0, 0.025, 0.015
WARN_WIRING = 0.2  # of the resistance, in one cell's sense wires
MISMATCH_STD = 0.15  # the least of a SOC, once the readings cannot be reconciled [field]

# ---- Stretches (learning/stretches.py)
CLOSING_H = 60.0  # of use, after which a count has had to close at least once [design]
STRETCH_SCORE = 40.0  # of the score test; healthy packs stay below it [field]
LEAST_GAIN_CHANGE = 1.3  # a smaller factor on all cells' resistance may be the weather [field]
MOST_GAIN_CHANGE = 4.0  # a larger one is no string that dropped off [design]
UNMETERED = 0.3  # of an offset that appears: a load beside the shunt comes and goes [field]

# ---- Discharges and tests (learning/discharges.py)
LEAST_DISCHARGE = 0.02  # of the capacity; a charge of as much ends a discharge [design]
LONGEST_DISCHARGE_H = 72.0  # a longer one is mostly the sensor's offset [design]
FULL_SOC = 0.995  # whose OCV a charger reaches at the end of a charge [curves]
TAPER_RATE = 0.1  # C, below which a high voltage means a full cell [device]
LEFT_BY_LOAD = 0.025  # of the capacity, at the cut-off, per C [curves]
WRONG_GAIN = 1e-4  # the odds that the sensor, and not the estimate, is far from that test [design]
TESTED_STD = 0.01  # of an owner's capacity test [device]

# ---- Fade (learning/past_curves.py)
FADE_SOC = 0.05, 0.1, 0.2, 0.3, 0.4, 0.55, 0.7  # whose voltages are compared [design]
MOST_CURVES = 96  # [design]
CURVE_ERROR = 0.006  # std of the charge from full to a voltage, between two fits' rows [field]
USUAL_FADE = 0.02, 0.06  # a year: the mean and the std, before anything is known [design]
