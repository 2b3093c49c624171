# DDPG alone on the track, with the potential field and the path tracker blended in for traffic.
task:
  name: track
  features: true
  # An actor that has learned the very limit leaves a circuit that it has not seen.
  training_grip: 0.75
  edge_cost: 0.8
  steering_cost: 1
  demanding_circuits: true
  # Tuned on generated circuits. benchmarks/results/track_blend.py tunes it further.
  blend:
    actor_caps_pedal: true
    learned: 0.2
    field: 0.4
    tracker: 0.4
    field_steer: 2.01e+7  # with the next two, it steers its most within about 20 m
    field_exponent: 4.5
    field_max_steer: 2.13
    field_accel: 0
    field_room: 1.65
    field_touch: 3.4
    heading: 22.2
    position: 0.8
    edge_push: 5.8
    bend: 0.116
    tracker_speed: 58
    tracker_slowing: 0
    tracker_gain: 0.43
    alone_beyond_m: 26.9
    fade_m: 26.2
    alone_within: 0.55
    alone_angle: 0.275
    lift_off: 1.2
    passing_speed: 9.6
    passing_view_deg: 0
    passing_sight: 1.24
    passing_crawl: 1.57
    passing_brake: 12.7
    passing_cornering: 9.3
    passing_gap_m: 5.64
    passing_width_m: 1.31
    passing_doubt: 1
    passing_release: 20.5
    passing_clear_m: 32.6
    passing_gain: 3.4
    sight_brake: 6.5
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
  steps: 1_200_000
  warmup_steps: 20_000
  envs: 384
  updates_per_step: 0.03125
  validate_every_steps: 100_000
  choose_from_share: 0.5
  checkpoint_every_steps: 1_000_000
  checkpoint_every_s: 60
