# DDPG learns in TORCS itself, as it does for Xiong and Liu. CACC_TORCS names the program.
preset: track/ddpg-paper
task:
  name: cacc.tasks.track.torcs.env:Torcs
  tracks: [g-track-1]
  stint_steps: 1000
train:
  steps: 100_000
  warmup_steps: 2000
  envs: 4
  validate_every_steps: 10_000
