# DDPG with Table 4.1 of Wang's thesis: 200 episodes.
# The thesis gives no noise, warm-up or reward scale; those are ours.
task:
  name: traction
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.01
  discount: 0.99
  reward_scale: 0.1
  batch_size: 128
  actor: {layers: [256, 256], activation: relu, lr: 0.0001, dropout: "${agent.critic.dropout}"}
  critic: {layers: [256, 256], activation: relu, lr: 0.001}
exploration:
  kind: ou
  theta: 0.15
  sigma: 0.05
replay:
  capacity: 10_000
train:
  steps: 50_000
  warmup_steps: 2000
  envs: 8
  updates_per_step: 1
  validate_every_steps: 2500
