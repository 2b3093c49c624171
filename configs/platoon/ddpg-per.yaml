# DDPG with prioritized replay.
preset: platoon/ddpg
replay:
  prioritized: true
