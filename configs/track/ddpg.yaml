# DDPG alone on the track, with the potential field and the path tracker blended in for traffic.
task:
  name: track
  features: true
  edge_cost: 0.5
  # From benchmarks/track_blend.py, on the validation circuits.
  blend:
    learned: 0.3
    field: 0.3
    tracker: 0.4
    field_steer: 200
    field_accel: 100
    field_exponent: 1.4
    heading: 3
    position: 1
    tracker_speed: 28
    tracker_slowing: 0.5
    tracker_gain: 0.3
    alone_beyond_m: 120
    fade_m: 50
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
  discount: 0.98
  reward_scale: 0.1
  input_gain: 1.5
  final_lr_share: 0
  target_rate: 0.01
  actor: {lr: 0.0005}
  critic: {lr: 0.003, layers: [128, 128]}
exploration:
  kind: ou
  theta: 0.3
  sigma: 0.15
replay:
  capacity: 600_000
train:
  steps: 1_500_000
  warmup_steps: 20_000
  envs: 384
  updates_per_step: 0.03125
  validate_every_steps: 150_000
  checkpoint_every_steps: 1_000_000
  checkpoint_every_s: 60
