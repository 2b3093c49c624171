seed: 0
out: null
resume: null
task:
  name: path
  period_s: 0.1
  horizon: 25
  speed: 18.0
  set_speed: 30.0
  standstill_m: 10.0
  time_gap_s: 1.4
  max_lateral_error: 1.0
  min_speed: 0.5
  stray_share: 0.7
  features: true
  mirrored: true
  vehicle:
    mass_kg: 1650.0
    yaw_inertia: 2875.0
    front_m: 1.4
    rear_m: 1.6
    front_stiffness: 19000.0
    rear_stiffness: 33000.0
    lag_s: 0.5
    max_accel: 2.0
    max_brake: 3.0
    max_steer: 0.262
  leader:
    gap_m: 40.0
    speed: 24.0
    accel: 0.6
    frequency: 0.2
    extra_gap_m: 60.0
  roads:
    test_curvature: 0.001
    test_lateral_error: 0.2
    test_yaw_error: -0.1
    curvature: 0.002
    bend_m: 200.0
    lateral_error: 0.3
    yaw_error: 0.1
  reward:
    lateral_error: 0.1
    speed_error: 0.01
    steer: 0.5
    accel: 0.1
    lateral_emphasis: 20.0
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
    lr: 0.001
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
    lr: 0.005
    weight_decay: 0.0
    action_layer: 0
  critics: 2
  pessimism: 1.0
  policy_delay: 2
  target_noise: 0.02
  target_noise_clip: 0.05
  target_rate: 0.02
  discount: 0.985
  reward_scale: 0.5
  input_gain: 2.0
  batch_size: 16
  value_knee: 10.0
  final_lr_share: 0.0
  fast: true
exploration:
  kind: gaussian
  sigma: 0.15
  theta: 0.15
replay:
  capacity: 100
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
  steps: 1600
  warmup_steps: 0
  envs: 8
  episode_steps: 100
  restart_beyond: 1.0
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
