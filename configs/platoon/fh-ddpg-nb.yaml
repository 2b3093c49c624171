# FH-DDPG with the networks' weights carried backward in time.
task:
  name: platoon
  # With γ = 1, errors in the corners of a wider box grow with each step back.
  gap_error_range: 1.75
  speed_error_range: 1.5
agent:
  kind: finite-horizon
  shared: false
  critics: 1
  policy_delay: 1
  target_noise: 0
  discount: 1
  reward_scale: 20
  input_gain: 1.25
  value_knee: 0.3
  batch_size: 128
  final_lr_share: 0
  actor: {lr: 0.002}
  critic: {lr: 0.006, action_layer: 1}
exploration:
  sigma: 0.35
replay:
  capacity: 8192
induction:
  carry_weights: true
  last_step_boost: 20
  stray_share: 0.4
train:
  steps: 4_000_000
  envs: 1024
  updates_per_step: 0.03125
  updates_per_round: 32
  validate_every_steps: 100_000
  checkpoint_every_steps: 1_000_000
