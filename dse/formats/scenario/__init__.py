"""YAML settings files, and the command line's overrides."""
