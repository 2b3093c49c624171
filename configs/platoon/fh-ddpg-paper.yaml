# FH-DDPG with Table III: 5000 transitions and updates for each step of each follower.
preset: platoon/ddpg-paper
task:
  jerk_clip: [-0.3, 0.6]
agent:
  kind: finite-horizon
  actor: {layers: [400, 300, 100]}
  critic: {layers: [400, 300, 100]}
replay:
  capacity: 2500
train:
  envs: 50
  updates_per_round: 50
  validate_every_steps: 50_000
  checkpoint_every_s: 120  # a checkpoint holds hundreds of megabytes
