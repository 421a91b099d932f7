"""The actor that joins a site to the fleet above it."""
