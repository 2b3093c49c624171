# FH-DDPG with one stationary pair for the steps whose LQR gains have settled.
preset: platoon/fh-ddpg
induction:
  stationary_steps: null
