"""Recordings in, clean traces of speed in SI units out."""
