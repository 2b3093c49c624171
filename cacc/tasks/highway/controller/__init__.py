"""One step of the controller with memory. `step.py` calls its parts in this order:

validation  which readings can be used, and what stands in for the others
tracker     where the car ahead is
link        whether that car is a partner, and what its messages prove, by `authority.py`
observer    the disturbance, the leader's motion, and the state after the pending commands
nominal     a stable law
residual    the learned correction to it
limits      comfort, smooth engaging, and the brake at rest
guard       the safety rules: `stopping.py` fits the worst `own_motion.py` into `free_road.py`

Each uses plain arithmetic on columns [..., 1], so the same code trains, exports and becomes C.
"""
