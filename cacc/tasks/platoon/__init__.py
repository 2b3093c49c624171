"""Followers hold a time gap behind a recorded leader (Liu, Lei, Zheng and Zhang)."""

TASK, SETTINGS = "env:Platoon", "settings:PlatoonSettings"
