"""Learning: networks, the update, replay, exploration, and the LightningModules over them."""
