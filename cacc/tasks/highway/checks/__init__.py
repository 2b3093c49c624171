"""The evidence that a highway controller is fit for the road."""
