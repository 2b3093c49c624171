# Gradients through the simulator, on generated hills.
task:
  name: route
agent:
  kind: gradient
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.02}
train:
  steps: 15_000_000
  envs: 128
  validate_every_steps: 2_500_000
  checkpoint_every_steps: 100_000_000
