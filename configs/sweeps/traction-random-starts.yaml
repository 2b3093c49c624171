# Wang's study of random starts.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", traction/ddpg-paper, "${args_no_hyphens}"]
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  task.random_start:
    values: [neither, spacing, speed]
  agent.batch_size:
    value: 32
  seed:
    values: [0, 1, 2]
