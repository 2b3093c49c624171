# DDPG with Table III of Liu, Lei, Zheng and Zhang: 5000 episodes for each follower.
task:
  name: platoon
  speed_error_range: 1.5
agent:
  shared: false
  critics: 1
  policy_delay: 1
  target_noise: 0
  target_rate: 0.001
  discount: 1
  reward_scale: 1  # the table's 0.005 is task.reward.quadratic_scale
  batch_size: 64
  actor: {layers: [256, 128], activation: relu, lr: 0.0001}
  critic: {layers: [256, 128], activation: relu, lr: 0.001, action_layer: 1}
exploration:
  kind: ou
  theta: 0.15
  sigma: 0.1923  # the table's 0.5, taken as m/s², over the limit of 2.6
replay:
  capacity: 250_000
train:
  steps: 2_000_000
  envs: 16
  updates_per_step: 1
  validate_every_steps: 10_000
  # Our choice. An untrained policy drifts far away, and those states would swamp the critic's loss.
  restart_beyond: 1.1
