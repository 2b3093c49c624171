# FH-DDPG-SA-NB, then a second sweep through the states that its policy visits.
preset: platoon/fh-ddpg-sa-nb
induction:
  refine_share: 0.4
  refine_lr_share: 0.3
