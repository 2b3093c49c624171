# The controller to deploy: gradients through the simulator, for the car or any other vehicle file.
preset: vehicles/car
task:
  manoeuvre_share: 0.05
  training_followers: 2
  reward: {string: 0.3}  # without it, linked trucks pass slow swings on almost whole
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.018}
gradient:
  memory: 12
  cost_floor: 0.1
train:
  steps: 15_000_000
  envs: 64
  validate_every_steps: 5_000_000
  choose_from_share: 1
  checkpoint_every_steps: 100_000_000
