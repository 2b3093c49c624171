"""Sweeps: W&B sweep files, run on this machine or on a Ray cluster."""
