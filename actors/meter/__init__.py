"""The actor that polls a meter."""
