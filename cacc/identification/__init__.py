"""From a vehicle's own logs to its vehicle file."""
