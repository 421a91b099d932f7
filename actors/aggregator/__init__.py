"""The actor that joins a site to a higher-level fleet."""
