# Wang's study of an L2 penalty, here on the critic.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", traction/ddpg-paper, "${args_no_hyphens}"]
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  agent.critic.weight_decay:
    values: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
  agent.batch_size:
    value: 32
  seed:
    values: [0, 1, 2]
