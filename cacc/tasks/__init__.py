"""The built-in tasks. Each folder holds all that only its task needs, and is found by its name."""
