"""The control of a battery."""
