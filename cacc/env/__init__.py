"""What a task is, and the adapters to and from Gymnasium and TorchRL."""
