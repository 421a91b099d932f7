"""The actor that keeps the history."""
