"""Physical models, as batched pure functions on tensors."""
