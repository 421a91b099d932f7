"""The control of a generator."""
