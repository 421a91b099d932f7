"""Loads a topology and builds its actors' blueprints, keys and state folders for `run`."""
