"""The constants of the search. None of them enters a verdict, and `make jobs` tests a change.

Lengths are in tiles. A miss is the largest of the objectives' errors, in tolerances, and a breach
is how far a bound is broken, as a fraction of the bound.
"""

# The loss
FIRST_WEIGHTS = 0.01, 100, 2e-5, 0.1  # of the penalties on features, stretch, contact and solid
WEIGHT_RANGE = 1e-3, 1e4  # as multiples of those
WEIGHT_GROWTH, WEIGHT_DECAY = 1.1, 0.95  # for each step at which a bound is broken, or holds
SPARE_MISS, SPARE_WEIGHT_GROWTH = 0.7, 1.25  # below this miss, the weights grow faster
FEATURE_MARGIN, SOLID_MARGIN, STRETCH_MARGIN, CREASE_MARGIN = 1.02, 0.98, 0.998, 1.025
"""The search aims at these multiples of the bounds, so that they hold on a fine mesh."""
PENALTY_ONSET = 0.85  # the share of the allowed strain at which the stretch penalty starts
CONTACT_MARGIN = 0.01  # walls that should not touch are penalised within this distance
NOTCH_RADIUS, NOTCH_WEIGHT = 0.2, 3e-5
"""A buckling wall is penalised for a sharper corner, which would cost more than a near miss."""
NOTCH_FADE = 0.12, 0.22  # that fades out as the least stretch rises this far above a crease's
HOPELESS_STRESS = 1.3  # a working solve in contact stops at this multiple of the target's peak
CURVE_MODES, MOST_STRAINS_APART = 3, 16
"""A curve has a gradient for each of a few polynomial modes or, past buckling, for each strain."""
WORTH_WARM_START = 0.02  # the least first strain at which a warm start saves several load steps

# Every stepper
MOVE, LONGEST_MOVE = 0.03, 0.09  # how far a step should move any node of the outline, and may
FIRST_REACH = 0.1  # the share of the learning rate at which a stepper begins
BACK_OFFS, STRICT_BACK_OFFS = 6, 2  # the tries at a step, and those that must lower the loss
PAST_BUCKLING = 2
"""Levenberg-Marquardt takes over once this many strains of a curve lie past buckling or contact."""

# Adam. Its memories are short, as a run takes tens of steps and its gradient falls a long way.
MOMENTUM, VARIANCE_MEMORY = 0.8, 0.97
SPIKE = 4  # a gradient that differs from the recent ones by this factor is rescaled
SETBACK = 3  # a step that multiplies the loss by this has probably changed the buckling mode
OVERSHOOT, REACH_AFTER_OVERSHOOT = 1.3, 0.6  # a smaller rise of the loss shortens the next step
LEAST_REACH = 0.1  # or the steps would shrink to nothing at a jump in the response, such as a snap
REACH_GROWTH, FINISHING_REACH_GROWTH, REACH_AFTER_BACK_OFF = 1.15, 1.8, 0.7
MOST_RECENT_BACK_OFFS, BACK_OFF_MEMORY = 7, 0.9  # with more, the descent has ended at a jump
GAUSS_NEWTON_ERROR = 0.25  # below this error, residuals get a gradient each
PENALISED, TRUST_FACTORS, LEAST_TRUST = 1.02, (1.2, 0.6), 0.08
"""Gauss-Newton's share of a step grows, or shrinks if penalties raise the loss by this factor."""

# Levenberg-Marquardt
DAMPED_REACH_GROWTH, REACH_AFTER_REJECTION = 1.7, 0.35
STUCK_REACH = 1e-3  # steps this short have come to a change of mode, or to a minimum
TOLERATED_RISE = 1.05  # of the loss, in a step that has been shortened twice
FEATURE_TRIES, UNFORESEEN_PENALTY = 6, 0.2
"""A step is chosen again while the feature penalty takes more than this share of its gain."""
SLENDER_REMESH_BELOW = 0.55  # long elements stiffen as they are distorted, so are renewed sooner

# Verifying on the way
MESH_SHARE = 0.35  # of a tolerance is left to the mesh's error; beyond it the mesh is refined
AIM = 0.7  # the share of the rest to reach before verifying
FIRST_AIM = 3  # the miss at which to calibrate, so that the last steps aim truly
ROUGH_SHARE = 0.5  # of its tolerance is left to a sheet's thickness until that is solved for
STEPS_WITHIN_TOLERANCE, STEPS_WITHIN_FIRST_AIM = 12, 40
"""After so many steps a design is verified anyway: it may have adapted to its working mesh."""
NEAR_BEST = 1.5  # an ending attempt is verified if its loss is within this factor of the best
SURPRISE, FINER, FINEST = 0.5, 1.9, 2.7
"""A verification that is off by this miss multiplies the working mesh's unknowns, up to a limit."""
CREASE_STEP = 0.05  # the most that the crease's margin grows at once, since a fold runs away
MOST_CLEARANCE = 5  # in contact margins

# Restarts
PROGRESS = 0.97  # a loss or a miss must fall by this factor to count as progress
HALVINGS = 4  # of the learning rate, each after `patience` steps, end an attempt
CELL_AIM = 3  # the miss at which a design moves from its cell to its specimen
SIZINGS, SIZED = 4, 0.03  # tries at a plateau's first solid fraction, and how nearly it must fit
SLENDER_SOLID, SLENDER_ELEMENT_SIZE = 0.22, 0.25
"""On the default elements, the walls of a cell with less solid are 15% too stiff past buckling."""
RIM_MARGIN = 1.2  # a rim's width, as a multiple of the least feature

# `minimize`
FIRST_DECREMENT, LAST_DECREMENT = 0.06, 0.02  # as shares of the quantity, or of the stretch less 1
STEPS_PER_DECREMENT, STEPS_TO_FINISH = 20, 30
TIGHTENED_LOSS = 1e-3  # tightening a bound may bring this loss, and it is no setback

# The order of the starts, which is by measured responses but for these places further back
PLACES_PER_LIKENESS = 3  # for each earlier start of the same group, or of the same pattern
PLACES_BY_ASPECT = {1.5: 40, 0.667: 40, 4.0: 60}  # for the stretched lattices that a specimen tries
PLACES_WITHOUT_MIRROR = 36  # for open sides, at which the flow must then fade
RATIO_ALLOWANCE = 0.2  # a specimen's edges and larger strains move a ratio by about this
MOST_LATTICES = 5

# The race. A forecast is the number of steps that a candidate is expected still to need.
FEWEST_RACE_STEPS = 30  # with fewer, a run in a named group has no time to compare patterns
TRIAL_STEPS = 5  # a candidate's first, in which its progress says little
REPAIR_STEPS, REPAIRED = 8, 0.03  # the trial waits for a specimen's edges to get under this breach
MISS_PER_BREACH = 8
FIRST_FORECAST, FORECAST_PER_PLACE = 12, 0.8  # of a candidate that has not begun
STALLED_FORECAST = 8, 14  # a + b log(1 + miss) at most, since a stall is often only a pause
FORECAST_PER_IDLE_STEP, FORECAST_PER_STEP = 1.2, 0.15
HOPELESS_FORECAST = 110
BEHIND_FACTOR, BEHIND_STEPS = 1.2, 3  # how far behind the leader a candidate still advances
WIDEST_RACE, WIDEST_SLOW_RACE = 6, 2  # the second is for lattices and for plateaus
WORK_PER_STEP = 10  # a race's allowance for each of max_steps, in steps on a small cell
UNKNOWNS_PER_WORK, VERIFYING_WORK, TOUCHING_WORK = 2500, 20, 3  # the last two in solves
STRAIN_PER_WORK = 0.1, 0.04  # in tension and in compression
BEYOND_REACH = 0.1  # the share of the allowance for a target that no pattern can meet
RACING_SHARE = 0.8  # of max_steps; then the best candidate goes on alone
FINALIST_STEPS, OVERTIME = 25, 1.5  # after each gain, up to this multiple of the allowance
