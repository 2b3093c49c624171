"""Learning from replay: collection, the buffer, and what actor-critic updates share."""
