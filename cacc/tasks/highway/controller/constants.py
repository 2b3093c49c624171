"""Every figure in the controller that is not a setting, with its unit and its reason."""

# Tracker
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
BEAM_M = 2.0  # beyond the gap at rest, within which any may be; a stopped one cannot have left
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
OFFSET_FADE_M = 3.0  # the last part of an offset, which fades out and does not end with a jerk
OFFSET_SHARES = (-0.8, 2.0)  # of the wanted gap's moving part, so that none is left at rest
MOVING_MPS = 0.2  # at rest the brakes hide the hill
TELLING_SHARE = 0.7  # of full braking, beyond which the disturbance is not learned
WHEEL_S = 8.0  # over which the steps of the vehicle's own speed are smoothed
WHEEL_BY_RADAR = 0.4  # 1/s², by which a gap that drifts corrects that speed within its step
CRAWL_FADE = 0.05  # m/s² at which an unread speed fades, so that noise does not add up at rest
SPARE_DISTURBANCE = 0.6  # m/s², beyond the hills': drag, wind and a wrong gain

# Nominal law and residual policy
GAP_GAIN = 0.6  # m/s of closing speed for each metre of gap error; it settles in under 2 s
CRUISE_GAIN = 0.5  # 1/s; it does not overshoot with a second of delay and lag
APPROACH_BRAKE = 1.5  # m/s², for which the cost leaves room behind a slower car
RELEVANT = 3.0  # m/s² of slack, over which a leader ceases to matter
CREEP_MPS = 3.0  # only below this does the speed itself matter
LARGEST_FEATURE = 6.0  # of the leader's, in SI units; beyond it the network was never trained
MOST_CORRECTION = 1.5  # m/s²; less than the comfort limits, so the nominal law can always prevail
FREE_CORRECTION = 0.5  # of the nominal law's answer, which so keeps its sign on a free road
FOLLOWING_CORRECTION = 8 * MOST_CORRECTION  # m/s²; so large that it binds only near a free road
FAR_CLOSING_MPS = 4.0  # what the law asks for about 13 m too far back

# Comfort
USUAL_ACCEL = 2.0  # m/s², the most that ISO 15622 allows at speed
ENGAGING_JERK = 2.2  # m/s³, under the 2.5 of `limits.jerk`; also after a cut-in
LATE_ANSWER_S = (0.175, 0.5)  # how much later than its model a vehicle is taken to answer
LATE_ANSWER_CUT = 0.4  # of the highest acceleration, for each second of that: its overshoot
WEAK_BRAKE = 4.0  # m/s²; below this, the guard needs more room than a usual approach leaves
CLOSING_ROOM = 1.3  # times the gap that a closing speed adds to the guard's bound
FOLLOWING_M = 8.0  # this near the wanted gap, it is following and no longer closing up
CRUISE_LIMITS = (0.25, 1.0)  # 1/s, over and under the set speed; the network stays within those
FOLLOWING_SPARE = 0.5  # m/s² by which the network may brake more than the nominal law follows
DROPPING_BACK = 2.0  # m/s², at most, from a steady leader who is too close
REGAINING = 0.1  # 1/s, on the speed at which too short a gap opens; any more would wake the guard
COASTING = -0.1  # m/s²; a command below this takes the brakes, and one above it the engine
LINKED_HYSTERESIS = 0.5  # of the usual; at a short gap, more makes swings grow along a platoon
FAR_ACROSS = 0.6  # m/s² from that; such a wish is no noise, and such a braking ends at once
CLEAR_OF_COASTING = 0.02  # m/s², by which a held command stays on its side

# Standstill
AT_REST_MPS, LEADER_AT_REST_MPS = 0.1, 0.3  # within the noise of a wheel's speed, and of radar's
ROLLING_MPS = 1.0  # with the driver's pedal, a speed above this ends the hold
LEVEL = 0.1  # m/s² of a climb, which rolling resistance holds
FIRM_PER_CLIMB = 4.0  # times a climb's pull, with which the brakes or the engine take over
JOLT_SHARE = 1.15  # of `comfort_brake`, the most that may be felt of that for a moment
CHANGE_SHARE = 1.0  # of the longest lag, for which the climb slows the vehicle meanwhile
STALLING_S = 1.0  # within which a stop that is coming is braked for
STEEPER_SHARE = 1.5  # on a hill beyond the vehicle's range, whose estimate may be too low
DRIFT_S = 3.0  # over which the acceleration at rest is summed
DRIFT_MPS, DRIFT_PER_NOISE_S = 0.04, 1.2  # what that sum must pass; five times its noise
HOLD_JERK = 2.0  # m/s³ at which the brake is tightened while the vehicle rolls
OPENING_M = 0.1  # beyond its noise, by which the gap must open to release that brake
NEAR_M = 15.0  # engaged at rest this near a stopped car, it waits and does not close up
LEAVING_ACCEL, LEAVING_AGE_S = 0.05, 0.5  # m/s² and s: a fresh message that the leader is leaving

# Link
UNREPORTED_BRAKING = 1.5  # m/s² that radar may see beyond what the partner says, for noise
REPORT_FADE_JERK = 2.0  # m/s³ at which reported braking is forgotten; slower than radar's estimate
CLOSED_M = 3.0  # this near the short gap, it has closed up
JOINED_M = 1.0  # only this near it may the closing be quick, since the guard leaves little more

# Caution
MISSED = 2  # messages in a row, which chance alone often loses
OUTAGE_JERK = 29.0  # m/s³ at which it begins to brake in an outage, ahead of the guard's need
OUTAGE_SHARE = 0.7  # of full braking, which holds the guard off and is too brief to be felt fully
FIRM_SHARE = 0.6  # of `comfort_brake`, with which it keeps the room for a fault
UNSEEN_MPS = 0.2  # the speed that it gives up for a lost leader, who may have changed lanes
BRAKING_FEEDFORWARD = 4.0  # the gain on the braking of a leader who is unseen or too close
BRAKING_DEADBAND = 0.5  # m/s² of that braking, which is within the estimate's noise
FAULT_MARGIN_S = 0.3  # of any coasting it allows for the leader's braking, by dropping back
HARD_BRAKING = 2.0  # m/s² of the leader's, from which its stopping point is watched for jumps
EASING_JERK = 4.0  # m/s³ at which that braking is believed to end, so about a second passes
NEAR_SHARE = 1.5  # of the wanted gap, within which a leader's hard braking is matched
SAME_ROAD_M = 0.1  # where the tracker's free road is this near the guard's, the guard acts alone
TENTATIVE_MPS = 0.3  # the speed that it gives up for a candidate, before that is confirmed
URGENT_BRAKE = 2.0  # m/s²; an approach that needs more than this may outrun the comfort limit
FAST_CLOSING_MPS = 5.0  # slower than this, the comfort limit and the guard are enough
EARLY_SHARE = 0.8  # of full braking, at most, is used before the guard demands it
WEAKER_SHARE = 0.5  # of the way from the greatest gain to the usual one, which it begins with
WEAKNESS_GAIN = 3.7  # times the gains' spread, on the braking that fails to come
LATE_NOT_WEAK = 0.3  # of the braking on its way, which may only be late
LATE_RESERVE = 0.62  # of the delay and the lag, whose road is kept to the end for a weak vehicle
NEARLY_FULL = 0.98  # of a full command, which still goes by the gain
