# TD3 for steering and speed together.
task:
  name: path
  stray_share: 0.7
  features: true
  mirrored: true
  # The lateral terms are a fiftieth of the others, and would be lost in the critic's errors.
  reward: {lateral_emphasis: 20}
agent:
  discount: 0.985
  reward_scale: 0.5
  value_knee: 10
  input_gain: 2
  final_lr_share: 0
  target_rate: 0.02
  target_noise: 0.02
  target_noise_clip: 0.05
  actor: {lr: 0.001}
  critic: {lr: 0.005}
exploration:
  sigma: 0.15
replay:
  capacity: 600_000
train:
  steps: 1_000_000
  envs: 512
  updates_per_step: 0.03125
  restart_beyond: 1
  episode_steps: 100
  validate_every_steps: 100_000
  checkpoint_every_steps: 1_000_000
