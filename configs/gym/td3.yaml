# TD3 for any Gymnasium or TorchRL environment with continuous actions. Name it with task.name=gym:ID.
task:
  name: gym:Pendulum-v1
agent:
  discount: 0.99
  target_rate: 0.01
  batch_size: 128
  actor: {layers: [128, 128], lr: 0.001}
  critic: {layers: [128, 128], lr: 0.002}
exploration:
  sigma: 0.2
replay:
  capacity: 1_000_000
train:
  steps: 30_000
  warmup_steps: 1000
  envs: 8
  updates_per_step: 0.5
  updates_per_round: 32
  validate_every_steps: 5000
