"""Racing, and passing slower cars (Xiong and Liu)."""

TASK, SETTINGS = "env:Track", "settings:TrackSettings"
