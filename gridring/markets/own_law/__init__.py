"""A law that a user writes in Python."""
