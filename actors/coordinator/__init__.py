"""The actor that dispatches a fleet from one place."""
