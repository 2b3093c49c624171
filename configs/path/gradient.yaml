# Gradients through the simulator, for steering and speed together.
task:
  name: path
  stray_share: 0.5
  features: true
  mirrored: true
  # The lateral terms are a fiftieth of the others, and would otherwise hardly be learned.
  reward: {lateral_emphasis: 100}
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.02}
gradient:
  rollout_steps: 70
  cost_floor: 0.3
train:
  steps: 500_000
  envs: 64
  validate_every_steps: 250_000
  checkpoint_every_steps: 100_000_000
