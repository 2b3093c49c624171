# The controller to deploy: gradients through the simulator, for the car or any other vehicle file.
preset: vehicles/car
task:
  manoeuvre_share: 0.15
  training_followers: 3
agent:
  kind: gradient
  input_gain: 2
  final_lr_share: 0
  actor: {layers: [32, 32], lr: 0.02}
gradient:
  rollout_steps: 80  # with much fewer, it does not see the gap errors that a lazy command causes
  memory: 4
  cost_floor: 0.1
train:
  steps: 4_900_000
  envs: 128
  validate_every_steps: 1_225_000
  choose_from_share: 1
  checkpoint_every_steps: 100_000_000
