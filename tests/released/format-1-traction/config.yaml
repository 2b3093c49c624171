seed: 0
out: null
resume: null
task:
  name: traction
  period_s: 0.1
  horizon: 25
  scenario: following
  road: dry
  grade: 0.0
  random_start: neither
  spacing_spread_m: 10.0
  lead_speed_spread: 3.0
  lead_speed_shift: -0.25
  stray_share: 0.5
  features: true
  max_increment: 3.0
  leader_by: radar
  substeps: 5
  vehicle:
    mass_kg: 1500.0
    wheelbase_m: 2.7
    front_load_share: 0.55
    centre_height_m: 0.5
    wheel_radius_m: 0.31
    wheel_inertia: 1.2
    drag: 0.4
    rolling: 0.012
    front_drive_share: 1.0
    front_brake_share: 0.65
    tyre_b: 10.0
    tyre_c: 1.9
    tyre_e: 0.97
    lag_s: 0.3
    max_accel: 3.0
    max_brake: 10.0
    learned_brake: 4.0
  friction:
    dry: 1.0
    wet: 0.6
    snow: 0.3
  following:
    gap_m: 45.0
    speed: 22.5
    times_s:
    - 10.0
    - 15.0
    - 17.0
    accels:
    - -2.5
    - 0.0
    - 1.0
  cut_out:
    gap_m: 30.0
    speed: 18.0
    leaves_after_m: 95.0
    slow_speed: 12.0
  radio:
    latency_s: 0.1
    loss: 0.2
    burst_s: 0.3
    outage_every_s: 60.0
    outage_s: 2.0
  reward:
    distance: 0.3333333333333333
    speed: 0.3333333333333333
    comfort: 0.16666666666666666
    stability: 0.16666666666666666
    comfort_emphasis: 0.5
    easy_jerk: 0.6
    harsh_jerk: 2.0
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
    lr: 0.004
    weight_decay: 0.0
    action_layer: 0
  critics: 2
  pessimism: 1.0
  policy_delay: 2
  target_noise: 0.01
  target_noise_clip: 0.02
  target_rate: 0.02
  discount: 0.97
  reward_scale: 0.5
  input_gain: 2.0
  batch_size: 16
  value_knee: 5.0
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
  episode_steps: null
  restart_beyond: 2.0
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
