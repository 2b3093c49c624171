"""Lane keeping and cruise control together (Rizehvandi and Azadi)."""

TASK, SETTINGS = "env:PathFollowing", "settings:PathSettings"
