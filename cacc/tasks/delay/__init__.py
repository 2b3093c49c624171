"""One follower, whose commands act late and slowly (Lin, McPhee and Azad)."""

TASK, SETTINGS = "env:Delay", "settings:DelaySettings"
