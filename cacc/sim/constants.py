"""Figures and names that several tasks share."""

GRAVITY = 9.81  # m/s²
CRASH_GAP_M = 0.4
WHEELS = ("front_left", "front_right", "rear_left", "rear_right")
