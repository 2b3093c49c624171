seed: 0
out: null
resume: null
task:
  name: delay
  period_s: 0.1
  horizon: 20
  case: both
  delay_s: 0.2
  lag_s: 0.5
  max_accel: 2.6
  start_gap_error: 2.5
  start_speed_error: 2.5
  gap_error_range: 7.0
  speed_error_range: 4.0
  grid_points: 61
  random_start_share: 0.2
  features: true
  mirrored: true
  reward:
    gap_error: 0.8
    command: 0.2
    nominal_gap_error: 10.0
data:
  time_column: null
  speed_column: null
  event_column: null
  time_unit: null
  speed_unit: null
  max_hole_s: 1.0
  smooth_s: 0.0
  frame_rate_hz: null
  dbc: null
  train: null
  test: null
  accel_scale: 1.0
  validation_share: 0.15
  follower_column: null
  gap_column: null
  gap_unit: null
agent:
  kind: gradient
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
    lr: 0.04
    weight_decay: 0.0
  critic:
    layers:
    - 64
    - 64
    activation: silu
    batch_norm: false
    dropout: 0.0
    last_layer_init: 0.003
    optimizer: adam
    lr: 0.001
    weight_decay: 0.0
    action_layer: 0
  critics: 2
  pessimism: 1.0
  policy_delay: 2
  target_noise: 0.2
  target_noise_clip: 0.5
  target_rate: 0.005
  discount: 0.99
  reward_scale: 1.0
  input_gain: 2.0
  batch_size: 256
  value_knee: null
  final_lr_share: 0.0
  fast: true
  name: null
exploration:
  kind: gaussian
  sigma: 0.1
  theta: 0.15
replay:
  capacity: 200000
  prioritized: false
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
  steps: 1920
  warmup_steps: 0
  envs: 8
  episode_steps: null
  restart_beyond: null
  updates_per_step: 0.25
  updates_per_round: 64
  validate_every_steps: 600
  choose_from_share: 0.0
  checkpoint_every_steps: 100000000
  checkpoint_every_s: 30.0
  threads: null
  accelerator: cpu
  progress: false
wandb:
  mode: disabled
  project: null
  entity: null
  group: null
gradient:
  rollout_steps: 10
  memory: 0
  cost_floor: null
  max_norm: 1.0
  rise_share: 0.05
init: null
checks:
- recordings
- manoeuvres
- string
- map
- sumo
- radio
manoeuvres: null
limits:
  string_gain: 1.02
  growth: 1.0
  guarded: 0.01
  rms_gap_error_m: 2.0
  uncomfortable: 0.01
  accel: 2.0
  brake: 3.5
  jerk: 2.5
