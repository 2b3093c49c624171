# TD3, on generated hills.
task:
  name: route
agent:
  discount: 0.985
  reward_scale: 1
  value_knee: 3
  pessimism: 0.5
  final_lr_share: 0
  target_rate: 0.02
  target_noise: 0.05
  target_noise_clip: 0.1
  actor: {lr: 0.001}
  critic: {lr: 0.003}
exploration:
  kind: ou
  theta: 0.3
  sigma: 0.2
replay:
  capacity: 1_000_000
train:
  steps: 500_000
  envs: 512
  updates_per_step: 0.03125
  validate_every_steps: 50_000
  checkpoint_every_steps: 2_000_000
