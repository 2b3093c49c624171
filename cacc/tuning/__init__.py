"""Sweeps: W&B sweep files, run on Ray Tune."""
