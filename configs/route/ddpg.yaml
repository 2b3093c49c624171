# DDPG: TD3 with one critic, no delay and no smoothing.
preset: route/td3
agent:
  critics: 1
  policy_delay: 1
  target_noise: 0
