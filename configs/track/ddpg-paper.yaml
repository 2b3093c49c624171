# DDPG with the networks, learning rates, inputs and reward of Xiong and Liu, and their blend at all
# times. The paper gives nothing else, so the rest is our choice.
task:
  name: track
  training_grip: 0.75
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.01
  discount: 0.98
  reward_scale: 0.1
  input_gain: 2
  batch_size: 64
  actor: {layers: [400, 300], activation: relu, lr: 0.0001}
  critic: {layers: [400, 300], activation: relu, lr: 0.001, action_layer: 1}
exploration:
  kind: ou
  theta: 0.3
  sigma: 0.15
replay:
  capacity: 1_000_000
train:
  steps: 200_000
  warmup_steps: 10_000
  envs: 128
  updates_per_step: 0.25
  validate_every_steps: 40_000
