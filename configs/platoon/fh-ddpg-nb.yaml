# FH-DDPG with the networks' weights carried backward in time.
preset: platoon/fh-ddpg
induction:
  carry_weights: true
