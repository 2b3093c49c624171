# Wang's study of the batch size.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", traction/ddpg-paper, "${args_no_hyphens}"]
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  agent.batch_size:
    values: [1, 2, 4, 8, 16, 32, 64, 128, 256]
  seed:
    values: [0, 1, 2]
