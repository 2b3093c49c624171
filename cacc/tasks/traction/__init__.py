"""Following on wheels that can slip (Wang)."""

TASK, SETTINGS = "env:Traction", "settings:TractionSettings"
