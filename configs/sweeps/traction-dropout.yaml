# Wang's study of dropout. The actor's follows the critic's.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", traction/ddpg-paper, "${args_no_hyphens}"]
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  agent.critic.dropout:
    values: [0, 0.1, 0.2, 0.3, 0.4, 0.5]
  agent.batch_size:
    value: 32
  seed:
    values: [0, 1, 2]
