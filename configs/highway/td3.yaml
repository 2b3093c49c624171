# The controller to deploy: TD3 under the safety guard, from standstill to motorway speed.
task:
  name: highway
  manoeuvre_share: 0.25
  correction_share: 0.6
  # Training is rougher than traffic, and by itself teaches gains that pass on too much noise.
  reward: {jerk_emphasis: 1.7}
agent:
  discount: 0.98
  reward_scale: 0.5
  # An emergency costs a thousand times what calm following does, and would drown it out.
  value_knee: 1.5
  # The lesser of two roughly fitted values is too low by a share of itself, at every backup.
  pessimism: 0.1
  input_gain: 2
  final_lr_share: 0
  target_rate: 0.02
  target_noise: 0.01
  target_noise_clip: 0.03
  actor: {lr: 0.001}
  critic: {lr: 0.004}
# White noise would barely get through the lag.
exploration:
  kind: ou
  theta: 0.3
  sigma: 0.12
replay:
  capacity: 1_500_000
train:
  steps: 3_600_000
  envs: 512
  updates_per_step: 0.025
  validate_every_steps: 180_000
  # An early policy can suit the synthetic leader by luck, and real traffic less well.
  choose_from_share: 0.85
  checkpoint_every_steps: 1_000_000
  checkpoint_every_s: 60
