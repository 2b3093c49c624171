"""Models from outside cacc to try it on: a truck as an FMU, and a radio in ns-3."""
