seed: 0
out: null
resume: null
task:
  name: track
  period_s: 0.1
  horizon: 40
  stint_steps: 20
  episodes: 3
  start_speed: 10.0
  reward_speed: 30.0
  edge_cost: 0.8
  training_grip: 0.75
  range_m: 200.0
  features: true
  vehicle:
    mass_kg: 1150.0
    yaw_inertia: 1700.0
    front_m: 1.25
    rear_m: 1.4
    front_stiffness: 55000.0
    rear_stiffness: 70000.0
    front_friction: 1.1
    rear_friction: 1.3
    power_w: 150000.0
    max_accel: 5.0
    max_brake: 9.0
    drag: 0.7
    max_steer: 0.366
    lock_accel: 18.0
    length_m: 4.5
    width_m: 1.9
    wheel_radius_m: 0.33
    gear_speeds:
    - 15.0
    - 25.0
    - 36.0
    - 48.0
    - 65.0
    max_rpm: 8000.0
  traffic:
    cars: 8
    min_speed: 15.0
    max_speed: 25.0
    cornering: 4.0
    spread: 0.6
  blend:
    learned: 0.503
    field: 0.232
    tracker: 0.311
    field_steer: 5650.0
    field_accel: 3350.0
    field_exponent: 2.0
    field_focus: 18.7
    field_max_steer: 5.42
    heading: 27.1
    position: 7.44
    tracker_speed: 23.6
    tracker_slowing: 0.00667
    tracker_gain: 0.529
    actor_caps_pedal: true
    alone_beyond_m: 125.0
    fade_m: 97.0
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
    lr: 0.0005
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
    lr: 0.003
    weight_decay: 0.0
    action_layer: 0
  critics: 1
  pessimism: 1.0
  policy_delay: 1
  target_noise: 0.0
  target_noise_clip: 0.5
  target_rate: 0.01
  discount: 0.98
  reward_scale: 0.1
  input_gain: 1.5
  batch_size: 16
  value_knee: null
  final_lr_share: 0.0
  fast: true
exploration:
  kind: ou
  sigma: 0.15
  theta: 0.3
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
  episode_steps: null
  restart_beyond: null
  updates_per_step: 0.0625
  updates_per_round: 8
  validate_every_steps: 500
  choose_from_share: 0.5
  checkpoint_every_steps: 800
  checkpoint_every_s: 60.0
  threads: null
  accelerator: cpu
  progress: false
wandb:
  mode: disabled
  project: cacc
  entity: null
  group: null
