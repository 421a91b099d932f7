"""Support for control laws that users write in Python."""
