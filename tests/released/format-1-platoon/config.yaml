seed: 0
out: null
resume: null
task:
  name: platoon
  period_s: 0.1
  horizon: 20
  followers: 4
  lag_s: 0.1
  time_gap_s: 1.0
  min_accel: -2.6
  max_accel: 2.6
  start:
  - 1.5
  - -1.0
  - 0.0
  gap_error_range: 2.0
  speed_error_range: 3.0
  random_start_share: 0.0
  jerk_clip: null
  jerk_clip_from_step: 11
  reward:
    speed_error: 0.1
    command: 0.1
    jerk: 0.2
    quadratic_scale: 0.005
    threshold: -0.4483
    nominal_gap_error: 15.0
    nominal_speed_error: 10.0
data:
  time_column: null
  speed_column: null
  event_column: null
  time_unit: null
  speed_unit: null
  max_hole_s: 1.0
  smooth_s: 0.0
  train: null
  test: null
  accel_scale: 1.0
  validation_share: 0.15
agent:
  kind: stationary
  shared: true
  actor:
    layers:
    - 8
    - 8
    activation: silu
    batch_norm: false
    dropout: 0.0
    last_layer_init: 0.003
    optimizer: adam
    lr: 0.0007
    weight_decay: 0.0
  critic:
    layers:
    - 8
    - 8
    activation: silu
    batch_norm: false
    dropout: 0.0
    last_layer_init: 0.003
    optimizer: adam
    lr: 0.006
    weight_decay: 0.0
    action_layer: 0
  critics: 1
  pessimism: 1.0
  policy_delay: 1
  target_noise: 0.0
  target_noise_clip: 0.1
  target_rate: 0.01
  discount: 0.95
  reward_scale: 20.0
  input_gain: 2.0
  batch_size: 16
  value_knee: null
  final_lr_share: 0.0
  fast: true
exploration:
  kind: gaussian
  sigma: 0.3
  theta: 0.15
replay:
  capacity: 100
  prioritized: true
  alpha: 0.6
  beta: 0.4
induction:
  carry_weights: false
  stationary_steps: 0
  gain_tolerance: 1.0e-08
  refine_share: 0.0
  refine_lr_share: 1.0
  refine_capacity: null
  box_padding: 0.05
  stray_share: 0.0
  last_step_boost: 1.0
train:
  steps: 1600
  warmup_steps: 0
  envs: 8
  episode_steps: null
  restart_beyond: 1.1
  updates_per_step: 0.0625
  updates_per_round: 8
  validate_every_steps: 500
  choose_from_share: 0.0
  checkpoint_every_steps: 800
  checkpoint_every_s: 30.0
  threads: null
  accelerator: cpu
  progress: false
wandb:
  mode: disabled
  project: cacc
  entity: null
  group: null
