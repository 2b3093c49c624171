"""The road checks. Each name in `cacc.config.schema.Check` is a module here, with a `CHECK`."""
