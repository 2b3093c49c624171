"""One step of the controller."""
