# Gradients through the simulator, with one policy for all followers.
task:
  name: platoon
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.02}
gradient:
  cost_floor: 0.001
train:
  steps: 2_400_000
  envs: 48
  validate_every_steps: 400_000
  checkpoint_every_steps: 100_000_000
