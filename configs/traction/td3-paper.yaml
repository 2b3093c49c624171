# TD3 with Table 4.3.
preset: traction/ddpg-paper
agent:
  critics: 2
  policy_delay: 2
  target_noise: 0.1
  target_noise_clip: 0.5
  target_rate: 0.001
  batch_size: 32
  actor: {layers: [64, 64], lr: 0.001}
  critic: {layers: [64, 64]}
