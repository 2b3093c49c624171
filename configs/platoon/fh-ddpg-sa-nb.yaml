# FH-DDPG with both the stationary pair and carried weights.
preset: platoon/fh-ddpg-nb
induction:
  stationary_steps: null
