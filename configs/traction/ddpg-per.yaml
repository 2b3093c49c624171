# DDPG with prioritized replay.
preset: traction/ddpg
replay:
  prioritized: true
