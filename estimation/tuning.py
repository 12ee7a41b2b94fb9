"""The tuned numbers of the first two time scales, each with its unit, meaning and origin.

The others are in `readings/tuning.py` and `learning/tuning.py`, in the same form.
None differs by cell or data set. docs/contributor/theory.md has their equations. The origins:

    [lab]      set on drive cycles of measured cells (docs/accuracy.md)
    [field]    set on simulated packs in everyday use, and on vehicles' logs
    [curves]   the scatter of measured open-circuit curves about the generic ones
    [device]   what data sheets and owners report of common sensors
    [design]   follows from a budget of time or memory, or is the usual choice in statistics

A rate in C is a current over the capacity, "std" is a standard deviation, and throughput is the
charge moved, in capacities. A random walk is given as its std after one capacity of throughput,
and after one day.
"""

# ---- First scale: Q and R (models/rc/noise.py)
SOC_WALK = 0.003, 0.002  # [lab]
SCALE_WALK = 0.07, 0.01  # of the resistance scale [lab]
RATIO_WALK = 0.007, 0.001  # of the inverse capacity ratio [lab]
OFFSET_WALK = 0.001  # of the current sensor's offset, in C after one day [device]
LOST_WALK = 0.05  # of the SOC after one day, per std of an OCV error beyond the plausible [lab]
UNFITTED_V, UNFITTED_LOAD = 0.0003, 0.02  # more of each error per °C beyond those fitted [lab]
PLAUSIBLE = 2.5  # std: how far off a state may plausibly be [design]
OCV_SPAN = 0.25  # the OCV error lasts while this much SOC is moved, or for a day [lab]
POLARISATION_S, FAST_S = 250.0, 17.0  # how long the model's other errors last [lab]
LOAD_S = 60.0  # over which the recent load and the net current are taken [lab]
CHARGE_SIDE = 0.3  # of the hysteresis, added to the OCV error: tests mostly discharge [lab]
AGED_V, AGED_AFTER = 0.15, 40.0  # OCV error per share of capacity lost; after this throughput [lab]
OUTLIER = 3.0  # std, beyond which a piece of evidence is not taken at its word [design]
LOAD_SIGMAS = 2.0  # std of the error under load that a voltage is allowed [design]
MOST_OCV_ERROR = 8.0  # std. This and the next two keep a filter from diverging [design]
SCALE_RANGE, RATIO_RANGE = (0.1, 20.0), (0.3, 3.0)
NARROW_HYSTERESIS = 0.25  # the second hysteresis state's width over the first's [field]
TOP_SOC = 0.97  # where the last rise of an LFP curve begins [curves]
DIFFUSION_S = 400.0  # about how long the surface of the particles lags behind their bulk [field]

# ---- First scale: starts and gaps (models/rc/grid_filter.py, initial_polarisation.py)
START_OFFSET_RATE = 0.012  # C: std of a current sensor's offset at switch-on [device]
GRID_POINTS = 200  # [design]
GRID_INTERVAL = 10.0, 0.2, 60.0  # between updates: s at first, more per s of age, s at most [lab]
GRID_START_V, GRID_WALK_V = 0.1, 0.003  # std of the voltage level; its walk in a minute [lab]
HEAVY_TAILS, LIGHT_TAILS = 15, 63  # degrees of freedom; light for a voltage above the OCV [lab]
SURE_STD, UNSURE_STD = 0.01, 0.15  # of the SOC: the grid filter always ends; it never does [lab]
AGAIN_STD = 0.04  # of the SOC, above which it takes over again [lab]
AGAIN_SHARE = 0.6  # of the bounds, within which the OCV must bend for that [lab]
MOST_BEND = 3.0  # the ratio of the OCV's slopes above and below that still counts as straight [lab]
FRESH_ERROR = 0.15  # throughput after which the model's error counts as a new one [lab]
LESS_TELLING = 1.5  # growth in variance, from which an update no longer replaces the last [lab]
MOST_EXCESS_V = 0.06  # std by which a cell may read above its OCV; below, it may collapse [curves]
MOVE_MARGIN = 2.0  # std of the SOC after a gap, over the least move that its voltage shows [lab]
SHORT_GAP = 0.03  # in SOC that may have moved: the Kalman filter goes on [lab]
RELAXED_V, RELAXES_FROM = 0.02, 0.9  # a cell above this SOC may sink so far while parked [field]
SETTLE_S = 400.0  # after a start under load, for which the load tells of the load before [lab]
SETTLE_PRIOR_S = 30.0  # of rest that are averaged into that load [lab]
REST_RATE = 0.05  # C: the load that may pass for a rest, at the first sample and before it [lab]
LOAD_RATE = 0.2  # C: std of the load before a first sample that is not at rest [lab]

# ---- First scale: corrections (models/rc/corrections.py)
QUIET_RATE, QUIET_SPREAD = 0.04, 0.01  # C: a reading this small and steady may be the zero [device]
QUIET_S, QUIET_SAMPLES = 120.0, 4  # once it has held this long: beyond a stop in traffic [lab]
ZERO_RATE = 3e-4  # C: how well a quiet spell gives the sensor's zero, at best [device]
STANDBY = 0.4  # of a quiet reading, the std of the part that is a real load [lab]
BEST_SPOT = 0.8  # of the SOC error that the OCV error makes where the curve is steepest [lab]
FLOOR_WALK = 0.01  # of that floor, after one capacity of throughput [lab]
REFUTED_S = 10.0  # for which a voltage must contradict the SOC before that gives way [lab]
REFUTED_V, REFUTED_SIGMAS = 0.01, 4.0  # by so much, plus so many std of the OCV error [lab]

# ---- Second scale (models/rc/information.py, capacity/)
WARM_C, COLD_C, LEAST_TRUST = 10.0, -10.0, 0.2  # a cold cell gives up less than it holds [lab]
COLD_ERROR = 0.03  # std of the error in capacity that the cold explains [lab]
FOLLOW = 0.5  # throughput over which the first scale takes up the second's capacity [lab]
GUESS_STD, FITTED_STD = 0.14, 0.05  # of a starting capacity: a guess, a fitted file's [lab]
SYSTEMATIC_STD = 0.005  # of any capacity: the ends of the OCV curve [lab]
LOW_SOC = 0.2  # a capacity has the errors in SOC of full and of this point [design]
CAPACITY_RANGE = 0.4, 3.0  # starting over present capacity; a warning says if it binds [design]
CLIPPED_STD = 0.5  # of a capacity at an end of that range [design]
LEAST_NEWS = 0.05  # an epoch at rest counts if it adds this share to what is known [design]
RESISTANCE_MEMORY = 0.3  # throughput over which the resistance is averaged [lab]
LEAST_SCALE_STD = 0.01  # no sample counts in that as surer than this [design]
WEAK_SIGMAS, LEAST_WEAK = 3.0, 0.03  # std and share below the median that make a cell weak [design]
SETTLED_THROUGHPUT = 4.0  # before a generic cell's resistances are compared [field]
SAME_CURVE_V, SAME_SIZE = 0.02, 1.5  # within which an edited cell is still the same [curves]
