# Network size against replay. Runs under `wandb sweep` or `python -m cacc.sweep`.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", platoon/td3, "${args_no_hyphens}"]
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  agent.critic.layers:
    values: [[32, 32], [64, 64]]
  replay.prioritized:
    values: [false, true]
  seed:
    values: [0, 1, 2]
