# FH-DDPG-SS with Table III: 3000 updates a step on the large box, then 2000 on reduced ones.
preset: platoon/fh-ddpg-paper
induction:
  carry_weights: true
  carry_moments: false
  stationary_steps: 11
  refine_share: 0.4
  refine_capacity: 2000
  box_padding: 0
