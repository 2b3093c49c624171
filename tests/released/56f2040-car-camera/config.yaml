seed: 0
out: null
resume: null
task:
  name: highway
  period_s: 0.1
  horizon: 30
  followers: 2
  time_gap_s: 1.8
  standstill_m: 3.0
  manoeuvre_share: 0.05
  vehicle:
    lag_s: 0.4
    min_lag_s: 0.15
    max_lag_s: 0.5
    delay_s: 0.2
    max_accel: 2.0
    comfort_brake: 3.5
    max_brake: 8.0
    max_speed: 30.0
    max_delay_s: 0.2
    min_gain: 0.85
    max_gain: 1.15
    accel_noise: 0.05
    power_w_per_kg: null
    hardest_brake: null
  radar:
    range_m: 130.0
    gap_noise_m: 0.05
    speed_noise_mps: 0.08
    latency_s: 0.1
    gap_noise_share: 0.014
    speed_noise_per_m: 0.0023
    noise_lasts_s: 0.5
    fault_s: 0.4
    outlier_every_s: 36.0
    loss_every_s: 110.0
    ghost_every_s: 54.0
    false_speed_every_s: 11.0
    log: null
  radio:
    latency_s: 0.1
    loss: 0.2
    burst_s: 0.3
    outage_every_s: 60.0
    outage_s: 2.0
    log: null
  guard:
    lead_brake: 8.0
    margin_m: 1.0
  reward:
    spacing: 1.0
    speed: 0.1
    effort: 0.4
    jerk: 0.1
    amplification: 0.4
    jerk_emphasis: 1.0
    crash: 500.0
    string: 0.3
  road:
    max_grade: 0.06
  min_time_gap_s: 1.8
  max_time_gap_s: 2.6
  memory: true
  training_followers: 2
  link:
    min_time_gap_s: null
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
  gap_column: null
  gap_unit: null
  lead_speed_column: null
  message_types: null
  train: null
  test: null
  accel_scale: 1.0
  validation_share: 0.15
  follower_column: null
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
    lr: 0.018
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
  choose_from_share: 1.0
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
  memory: 4
  cost_floor: 0.1
  max_norm: 1.0
  rise_share: 0.05
init: null
checks: []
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
  sensor_log_crashes: 0.045
  hard_brakings_per_min: 0.6
