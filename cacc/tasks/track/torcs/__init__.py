"""TORCS itself, driven over the protocol of the Simulated Car Racing championship (SCR)."""
