"""Every figure in the controller that is not a setting, with its unit and its reason."""

# Input validation
FASTEST_MPS = 150.0  # no road vehicle is faster, and a bus's "not available" is 255 or more
HARDEST = 20.0  # m/s²; twice what tyres give
BELOW_ZERO = 1.0  # m and m/s by which noise may take a gap or a speed below zero
TIME_GAPS_S = (0.1, 10.0)  # beyond these, no driver chose it
CLOCK_SKEW_S = 0.05  # by which a message may seem to come from the future
MAX_MESSAGE_AGE_S = 10.0  # also the age when there has been no message
LARGEST = 1e6  # no value of a true state comes near this, and float32 holds it exactly

# Tracker
CONFIRM_NEARER_S = 0.2  # the longest wait that a cut-in can afford; most ghosts are gone by then
CONFIRM_FURTHER_S = 0.5  # waiting here costs only a little speed, and believing may cost a crash
HOLD_S = 2.0  # the longest that it coasts; PATH's cars hold a lost target as long
HOLD_PER_SEEN = 4.0  # seconds of that, earned by each second in sight, so a ghost earns little
FORGET_PER_UNSEEN = 0.125  # likewise lost by a candidate, so a target that flickers is confirmed
BRAKING_GATE = 10.0  # m/s²; no car brakes harder
PULLING_AWAY = 4.0  # m/s²; hardly any car in traffic speeds up faster
RETURN_S, RETURN_MPS = 0.5, 0.7  # so a false speed that passed the gate can also pass back
GAP_GATE_M = 0.3  # beyond twice the noise, for a sensor's rounding and its uncertain latency
NEARER_GATE_M = 1.5  # more on the near side, where believing is safe; less than any car's length
STALE_S = 0.1  # for which a slow sensor may repeat a reading
SLOW_MPS = 5.0  # below this, a near target that vanishes may be under the sensor's beam
SAME_TARGET_M, SAME_TARGET_S = 2.5, 1.0  # how much further off it may turn up again

# Observer. The first four are time constants.
DISTURBANCE_S = 1.2  # slower than any driveline, so that a wrong lag is not taken for a hill
MISMATCH_S = 0.25  # quick, since it covers that wrong lag
GAP_S = 1.0  # the speeds carry the gap's quick changes, so its noise can be smoothed long
LEADER_S = 0.25  # the leader's braking shows within half a second
RADAR_NOISE_MPS, USUAL_GAP_M = 0.05, 40.0  # the noise for which that holds, and where it is taken
MESSAGE_FADE_S = 0.9  # a message keeps 90% of its weight through a burst of 0.3 s
SETTLING_S = 4.0  # after engaging; the disturbance is learned in three of its time constants
NEW_SET_SPEED_MPS = 0.1  # less than one press of the driver's button
OFFSET_FADE_S, OFFSET_RATE_MPS = 2.0, 1.5  # a gap is opened at a speed that is hardly felt
OFFSET_SHARES = (-0.8, 2.0)  # of the wanted gap's moving part, so that none is left at rest
MOVING_MPS = 0.2  # at rest the brakes hide the hill
SPARE_DISTURBANCE = 0.6  # m/s², beyond the hills': drag, wind and a wrong gain

# Nominal law and residual policy
GAP_GAIN = 0.6  # m/s of closing speed for each metre of gap error; it settles in under 2 s
CRUISE_GAIN = 0.5  # 1/s; it does not overshoot with a second of delay and lag
APPROACH_BRAKE = 1.5  # m/s², at which a slower car is approached; under half of the comfort limit
RELEVANT = 3.0  # m/s² of slack, over which a leader ceases to matter
CREEP_MPS = 3.0  # only below this does the speed itself matter
LARGEST_FEATURE = 6.0  # of the leader's, in SI units; beyond it the network was never trained
MOST_CORRECTION = 1.5  # m/s²; less than the comfort limits, so the nominal law can always prevail
FREE_CORRECTION = 0.5  # of the nominal law's answer, which so keeps its sign on a free road
FOLLOWING_CORRECTION = 8 * MOST_CORRECTION  # m/s²; so large that it binds only near a free road
FAR_CLOSING_MPS = 4.0  # what the law asks for about 13 m too far back

# Limits
ENGAGING_JERK = 2.2  # m/s³, under the 2.5 of `limits.jerk`; also after a cut-in
LATE_ANSWER_S = (0.175, 0.5)  # how much later than its model a vehicle is taken to answer
LATE_ANSWER_CUT = 0.4  # of the highest acceleration, for each second of that: its overshoot
WEAK_BRAKE = 4.0  # m/s²; below this, the guard needs more room than a usual approach leaves
CLOSING_ROOM = 1.3  # times the gap that a closing speed adds to the guard's bound
FOLLOWING_M = 8.0  # this near the wanted gap, it is following and no longer closing up
SPARE_HOLD = 0.25  # m/s² beyond the steepest hill, so that holding also slows the vehicle
AT_REST_MPS, LEADER_AT_REST_MPS = 0.1, 0.3  # within the noise of a wheel's speed, and of radar's
ROLLING_MPS = 1.0  # faster than this, the driver has overridden the brake at rest
OPENING_M = 0.1  # beyond its noise, by which the gap must open to release that brake
NEAR_M = 15.0  # engaged at rest this near a stopped car, it waits and does not close up
LEAVING_ACCEL, LEAVING_AGE_S = 0.05, 0.5  # m/s² and s: a fresh message that the leader is leaving

# Link
LEAST_PARTNER_BRAKE = 1.0  # m/s²; as weak as a vehicle file allows, so less means "no partner"
LONGEST_CLAIM_M = 1000.0  # no stopping distance is longer
SILENT_S = 0.2  # beyond its usual age, a message is too old for the short gap; PATH waits 0.5 s
BELIEVED_S = 1.0  # an older message proves less than radar does
SPARE_CLAIM_M = 1.0  # beyond the slowest stop that radar allows, for a partner's rounding
FIRST_WORD_S = 0.3  # after engaging, in which a partner's first message usually arrives
UNTOLD_BRAKING = 1.5  # m/s² that radar may see beyond what the partner says, for noise
TOLD_FADE_JERK = 2.0  # m/s³ at which told braking is forgotten; slower than radar's estimate falls
CLOSED_M = 3.0  # this near the short gap, it has closed up
JOINED_M = 1.0  # only this near it may the closing be quick, since the guard leaves little more
GRADE_CHANGE = 0.02  # between two partners; a motorway's slope needs over 60 m to change so much
MISSED = 2  # messages in a row, which chance alone often loses
SILENCE_JERK = 20.0  # m/s³ at which it begins to brake in a silence, ahead of the guard's need

# Guard
ROUNDING_M = 1e-3  # more than float32 loses on any stopping distance
LEAST_ACCEL = 0.1  # m/s²; keeps the bound's two lines from being parallel
ACCEL_JITTER = 0.15  # m/s² beyond its noise; an error so small costs the guard under half a metre
DISTRUST_S = 1.0  # for which `accel` must be sound again before the guard relies on it
FIRM_SHARE = 0.6  # of `comfort_brake`, with which it drops back from a car that has cut in
ANSWER = 4.0  # times over, any braking of that car's is answered
UNNOTICED = 0.5  # m/s² of that braking, which is within the estimate's noise
WARY_S = 0.3  # of any coasting it allows for the leader's braking, though only by dropping back
HARD_BRAKING = 2.0  # m/s² of the leader's, from which its stopping point is watched for jumps
EASING_JERK = 4.0  # m/s³ at which that braking is believed to end, so about a second passes
TENTATIVE_MPS = 0.3  # the speed that it gives up for a candidate, before that is confirmed
URGENT_BRAKE = 2.0  # m/s²; an approach that needs more than this may outrun the comfort limit
FAST_CLOSING_MPS = 5.0  # slower than this, the comfort limit and the stopping bound are enough
EARLY_SHARE = 0.8  # of full braking, at most, is used before the stopping bound demands it
SAFE_FOR_S = 2.0  # for which the gap must be safe before the whole promise holds again
