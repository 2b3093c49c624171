# Gradients through the simulator, on the thesis's reward.
task:
  name: traction
  stray_share: 0.5
  features: true
  reward: {comfort_emphasis: 0.5}
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.01}
gradient:
  rollout_steps: 50
train:
  steps: 1_900_000
  envs: 256
  validate_every_steps: 380_000
  checkpoint_every_steps: 100_000_000
