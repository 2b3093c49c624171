# FH-DDPG with one stationary pair for the steps whose LQR gains have settled.
# For comparison only: without carried weights, this budget is too small to hold the platoon.
preset: platoon/fh-ddpg
induction:
  stationary_steps: null
