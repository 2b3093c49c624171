# Gradients through the simulator, close to the exact optimum in each case.
task:
  name: delay
  random_start_share: 0.2
  features: true
  mirrored: true
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.04}
gradient:
  rollout_steps: 65  # the errors are gone by then, and short rollouts allow more updates
train:
  steps: 1_300_000
  envs: 64
  validate_every_steps: 250_000
  checkpoint_every_steps: 100_000_000
