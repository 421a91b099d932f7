"""The actor that decides a unit's output."""
