# DDPG with Table II of Lin, McPhee and Azad, for the cases with a delay.
# For `kinematic` and `lag` the paper has layers of 64, and train.steps=1e6.
task:
  name: delay
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.001
  discount: 0.99
  batch_size: 64
  actor: {layers: [128, 128], activation: relu, batch_norm: true, lr: 0.0001}
  # The paper does not say where it normalises. With it in the critic, we saw no learning.
  critic: {layers: [128, 128], activation: relu, lr: 0.001, action_layer: 1}
exploration:
  sigma: 0.02
replay:
  capacity: 500_000
train:
  steps: 1_500_000
  envs: 4
  updates_per_step: 1
  # Ours: past 12.5 m the reward is flat, and a policy that strays there does not come back.
  restart_beyond: 2
  validate_every_steps: 20_000
