"""The actor that runs one link to a grid operator or an aggregator."""
