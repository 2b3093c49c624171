"""Physical models, as pure functions."""
