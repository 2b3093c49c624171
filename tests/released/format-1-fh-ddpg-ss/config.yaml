seed: 0
out: null
resume: null
task:
  name: platoon
  period_s: 0.1
  horizon: 8
  followers: 1
  lag_s: 0.1
  time_gap_s: 1.0
  min_accel: -2.6
  max_accel: 2.6
  start:
  - 1.5
  - -1.0
  - 0.0
  gap_error_range: 1.75
  speed_error_range: 1.5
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
  kind: finite-horizon
  shared: false
  actor:
    layers:
    - 16
    - 16
    activation: silu
    batch_norm: false
    dropout: 0.0
    last_layer_init: 0.003
    optimizer: adam
    lr: 0.002
    weight_decay: 0.0
  critic:
    layers:
    - 16
    - 16
    activation: silu
    batch_norm: false
    dropout: 0.0
    last_layer_init: 0.003
    optimizer: adam
    lr: 0.006
    weight_decay: 0.0
    action_layer: 1
  critics: 1
  policy_delay: 1
  target_noise: 0.0
  target_noise_clip: 0.5
  target_rate: 0.005
  discount: 1.0
  reward_scale: 20.0
  input_gain: 1.25
  batch_size: 32
  value_knee: 0.3
  final_lr_share: 0.0
  fast: true
exploration:
  kind: gaussian
  sigma: 0.35
  theta: 0.15
replay:
  capacity: 128
  prioritized: false
  alpha: 0.6
  beta: 0.4
induction:
  carry_weights: true
  stationary_steps: 3
  gain_tolerance: 1.0e-08
  refine_share: 0.4
  refine_lr_share: 0.3
  refine_capacity: null
  box_padding: 0.05
  stray_share: 0.4
  last_step_boost: 2.0
train:
  steps: 8000
  warmup_steps: 0
  envs: 128
  restart_beyond: null
  updates_per_step: 0.03125
  updates_per_round: 4
  validate_every_steps: 5000
  checkpoint_every_steps: 1000000
  checkpoint_every_s: 30.0
  threads: null
  accelerator: cpu
  progress: false
wandb:
  mode: disabled
  project: cacc
  entity: null
  group: null
