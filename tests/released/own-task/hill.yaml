# hill.yaml
task: {name: "hill:Hill", horizon: 50}
agent: {discount: 0.9, reward_scale: 0.1, target_rate: 0.05, batch_size: 64}
exploration: {sigma: 0.3}
train: {steps: 20_000, updates_per_step: 0.125, restart_beyond: 1.1}
