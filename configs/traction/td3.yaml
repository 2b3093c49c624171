# TD3 on the thesis's reward, with slip, on any scenario and road.
task:
  name: traction
  stray_share: 0.5
  features: true
  # Comfort is a hump around zero jerk. At its full weight, an actor never climbs out of it, and
  # so never learns that one sharp step is cheaper than seconds at the wrong speed.
  reward: {comfort_emphasis: 0.5}
agent:
  discount: 0.97
  reward_scale: 0.5
  value_knee: 5
  input_gain: 2
  final_lr_share: 0
  target_rate: 0.02
  target_noise: 0.01
  target_noise_clip: 0.02
  actor: {lr: 0.0005}
  critic: {lr: 0.004}
exploration:
  sigma: 0.15
replay:
  capacity: 600_000
train:
  steps: 1_000_000
  envs: 512
  updates_per_step: 0.03125
  restart_beyond: 2
  validate_every_steps: 50_000
  checkpoint_every_steps: 1_000_000
