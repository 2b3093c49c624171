# The paper's "optimized" agent, whose actor learns with RMSprop.
preset: path/ddpg-paper
agent:
  actor: {optimizer: rmsprop}
