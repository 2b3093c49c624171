# DDPG: TD3 with one critic, no delay and no smoothing.
preset: highway/td3
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
