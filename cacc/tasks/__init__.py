"""Control problems, each a batched TorchRL environment."""
