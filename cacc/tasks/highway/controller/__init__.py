"""All that only asks for an acceleration. `step.py` calls its parts in this order:

validation  which readings can be used, and what stands in for the others
tracker     where the car ahead is
link        whether that car is a partner, and the time gap that follows
observer    the disturbance, the leader's motion, and the state after the pending commands
nominal     a stable law
residual    the learned correction to it
comfort     its limits, the set speed and smooth engaging, and with `standstill` the brake at rest
caution     braking that comes before the guard's, or that covers a sensor worse than its file

The guard, in `cacc.safety`, then decides. So a fault here may cost comfort, but never safety.
Each part uses plain arithmetic on columns [..., 1], so the same code trains, exports and becomes C.
"""
