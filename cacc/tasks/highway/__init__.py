"""The controller to deploy: a platoon of real cars under a safety guard."""

TASK, SETTINGS = "env:Highway", "settings:HighwaySettings"
