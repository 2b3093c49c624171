"""Train, check and deploy cruise and platoon controllers."""
