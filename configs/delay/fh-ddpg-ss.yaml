# FH-DDPG-SS: an actor for each step, by backward induction.
task:
  name: delay
  features: true
  mirrored: true
agent:
  kind: finite-horizon
  shared: false
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.02
  discount: 0.99
  reward_scale: 2
  value_knee: 1
  input_gain: 2
  batch_size: 128
  final_lr_share: 0
  actor: {lr: 0.001}
  critic: {lr: 0.005}
exploration:
  sigma: 0.35
replay:
  capacity: 8192
induction:
  carry_weights: true
  stationary_steps: 100
  refine_share: 0.4
  refine_lr_share: 0.3
  last_step_boost: 10
  stray_share: 0.4
train:
  steps: 3_000_000
  envs: 1024
  updates_per_step: 0.03125
  updates_per_round: 32
  validate_every_steps: 200_000
  checkpoint_every_steps: 1_000_000
