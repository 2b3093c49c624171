# Wang's study of uniform against prioritized replay.
program: cacc.fit
command: ["${env}", "${interpreter}", "-m", "${program}", traction/ddpg-per-paper, "${args_no_hyphens}"]
method: grid
metric: {name: validation/best_return, goal: maximize}
parameters:
  replay.prioritized:
    values: [false, true]
  seed:
    values: [0, 1, 2]
