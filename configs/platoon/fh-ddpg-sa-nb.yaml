# FH-DDPG with both the stationary pair and carried weights.
preset: platoon/fh-ddpg-sa
induction:
  carry_weights: true
