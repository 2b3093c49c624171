"""Settings: their schemas, presets, YAML files and `key=value` pairs. Imports no torch."""

from cacc.config.loading import apply, from_dict, load, resolve, to_yaml

__all__ = ["apply", "from_dict", "load", "resolve", "to_yaml"]
