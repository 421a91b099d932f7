"""The topology file: its schema, its loading and its checks."""
