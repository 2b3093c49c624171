# DDPG alone on the track, with the potential field and the path tracker blended in for traffic.
task:
  name: track
  features: true
  # An actor that has learned the very limit leaves a circuit that it has not seen.
  training_grip: 0.75
  edge_cost: 0.8
  # From benchmarks/track_blend.py, on the validation circuits.
  blend:
    learned: 0.503
    field: 0.232
    tracker: 0.311
    field_steer: 5650
    field_accel: 3350
    field_exponent: 2
    field_focus: 18.7
    field_max_steer: 5.42
    heading: 27.1
    position: 7.44
    tracker_speed: 23.6
    tracker_slowing: 0.00667
    tracker_gain: 0.529
    actor_caps_pedal: true
    alone_beyond_m: 125
    fade_m: 97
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
  steps: 900_000
  warmup_steps: 20_000
  envs: 384
  updates_per_step: 0.03125
  validate_every_steps: 100_000
  choose_from_share: 0.5
  checkpoint_every_steps: 1_000_000
  checkpoint_every_s: 60
