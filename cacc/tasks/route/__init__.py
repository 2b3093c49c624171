"""A truck that looks ahead on hills, and saves fuel at an equal trip time."""

TASK, SETTINGS = "env:LookAhead", "settings:RouteSettings"
