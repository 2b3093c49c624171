# Learning rates, discount and noise. Runs under `wandb sweep` or `python -m cacc.sweep`.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", platoon/td3, "${args_no_hyphens}"]
method: bayes
run_cap: 20
metric: {name: validation/best_return, goal: maximize}
parameters:
  agent.actor.lr: {distribution: log_uniform_values, min: 0.0001, max: 0.01}
  agent.critic.lr: {distribution: log_uniform_values, min: 0.0003, max: 0.01}
  agent.discount: {distribution: uniform, min: 0.9, max: 0.99}
  exploration.sigma:
    values: [0.1, 0.2, 0.3]
