# Gradients through the simulator, on the thesis's reward.
task:
  name: traction
  stray_share: 0.8
  features: true
  reward: {comfort_emphasis: 0.75}
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.03}
gradient:
  rollout_steps: 40
  cost_floor: 0.05
train:
  steps: 2_700_000
  envs: 384  # comfort is a narrow hump, so the gradient of a small batch is noisy
  validate_every_steps: 900_000
  checkpoint_every_steps: 100_000_000
