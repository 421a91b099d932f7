"""The actor of one link to a grid operator or an aggregator."""
