"""One run from settings to its finished folder."""
