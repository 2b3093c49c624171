"""All that only the controller without memory needs."""
