# DDPG with the networks and rates of Xiong and Liu, and their blend at all times.
# What the paper leaves out is as in Lillicrap and others.
task:
  name: track
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.001
  discount: 0.99
  batch_size: 64
  actor: {layers: [400, 300], activation: relu, lr: 0.0001}
  critic: {layers: [400, 300], activation: relu, lr: 0.001, action_layer: 1}
exploration:
  kind: ou
  theta: 0.15
  sigma: 0.2
replay:
  capacity: 1_000_000
train:
  steps: 200_000  # the paper gives only its 13 hours
  envs: 32
  updates_per_step: 1
  validate_every_steps: 10_000
