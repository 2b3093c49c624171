# Gradients through the simulator, for steering and speed together.
task:
  name: path
  stray_share: 0.5
  mirrored: true
  reward: {lateral_emphasis: 20}
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.01}
gradient:
  rollout_steps: 100
  cost_floor: 0.3
train:
  steps: 1_400_000
  envs: 128
  validate_every_steps: 350_000
  checkpoint_every_steps: 100_000_000
