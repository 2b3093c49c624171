# TD3, one policy for all followers. The main job.
task:
  name: platoon
agent:
  discount: 0.95
  reward_scale: 20
  input_gain: 2
  final_lr_share: 0
  target_rate: 0.02
  batch_size: 128
  target_noise: 0.05
  target_noise_clip: 0.1
  actor: {lr: 0.001}
  critic: {lr: 0.006}
exploration:
  sigma: 0.3
replay:
  capacity: 300_000
train:
  steps: 300_000
  envs: 128
  updates_per_step: 0.04
  validate_every_steps: 30_000
  # An untrained policy drifts metres away, and those states would swamp the critic's loss.
  restart_beyond: 1.1
