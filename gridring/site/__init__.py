"""From a checked topology to running actors: all that `run` needs."""
