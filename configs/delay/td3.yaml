# TD3, close to the exact optimum in each case.
task:
  name: delay
  random_start_share: 0.85
  features: true
  mirrored: true
agent:
  discount: 0.99
  reward_scale: 2
  value_knee: 3
  input_gain: 2
  final_lr_share: 0
  target_rate: 0.02
  target_noise: 0.02
  target_noise_clip: 0.05
  actor: {lr: 0.001}
  critic: {lr: 0.005}
exploration:
  kind: ou
  theta: 0.3
  sigma: 0.25
replay:
  capacity: 600_000
train:
  steps: 1_000_000
  envs: 512
  updates_per_step: 0.03125
  restart_beyond: 1.3
  episode_steps: 60
  validate_every_steps: 50_000
  checkpoint_every_steps: 1_000_000
