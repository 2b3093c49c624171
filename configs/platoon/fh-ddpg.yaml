# Backward induction, with an actor and a critic trained afresh for each step.
# Each critic has only a few hundred updates, so it learns fast, and looks just a second ahead.
preset: platoon/fh-ddpg-nb
agent:
  discount: 0.9
  reward_scale: 10
  input_gain: 2
  value_knee: null
  critic: {lr: 0.03, action_layer: 0, last_layer_init: null}
exploration:
  sigma: 0.6
induction:
  carry_weights: false
  last_step_boost: 1
