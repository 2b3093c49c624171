# DDPG with Table 2 of Rizehvandi and Azadi, and Adam for both networks.
task:
  name: path
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.01
  discount: 0.99
  batch_size: 128
  actor: {layers: [100, 100], activation: relu, lr: 0.0001}
  critic: {layers: [100, 100], activation: relu, lr: 0.001, action_layer: 1}
exploration:
  kind: ou  # the paper gives no figures
  theta: 0.15
  sigma: 0.05
replay:
  capacity: 100_000
train:
  steps: 150_000  # the paper has 1000 episodes, and does not say how long they lasted
  warmup_steps: 128
  envs: 32
  updates_per_step: 1
  validate_every_steps: 10_000
