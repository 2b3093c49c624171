"""What agents are made of: networks, policies, optimizers, and the files that store them."""
