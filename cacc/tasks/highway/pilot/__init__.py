"""All that a format-2 controller file holds around its law. A step goes through, in order:

screening   unusable readings, and a target that radar has lost
estimator   the pull of hills, the leader's motion, and the state after the pending commands
law         a stable law with the learned correction, or any baseline
comfort     the limits, smooth engaging, and the brake at rest
stopping    the guard, one folder up

Each uses plain arithmetic on columns [..., 1], so the same code trains, exports and becomes C.
"""
