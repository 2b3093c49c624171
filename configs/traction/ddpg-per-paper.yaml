# DDPG with prioritized replay, and Table 4.2.
preset: traction/ddpg-paper
agent:
  batch_size: 32
replay:
  prioritized: true
  alpha: 0.7
  beta: 0.5
