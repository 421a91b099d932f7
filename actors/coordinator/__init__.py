"""The actor that dispatches a fleet centrally."""
